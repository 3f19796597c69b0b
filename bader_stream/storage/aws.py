"""S3's credentials, region and endpoint, as botocore resolves them for AWS's own tools."""

import os
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from bader_stream.base.errors import InputError

Result = TypeVar("Result")

# Botocore renews credentials at least ten minutes before they end, so it is asked again within that time.
_CREDENTIALS_LAST = timedelta(minutes=9)


def _checked(load: Callable[[], Result]) -> Result:
    import botocore.exceptions

    try:
        return load()
    except (botocore.exceptions.BotoCoreError, botocore.exceptions.ClientError, ValueError) as error:
        raise InputError(
            f"The AWS settings or credentials cannot be loaded ({type(error).__name__}). Check AWS_PROFILE and the "
            "endpoint, or sign in again."
        ) from None


def _address(session: Any) -> dict[str, str]:
    """The region, and the endpoint unless it is the one that obstore assumes. Making a client sends nothing."""
    from botocore import UNSIGNED
    from botocore.config import Config

    def client_settings(**options: bool) -> Any:
        config = Config(signature_version=UNSIGNED, **options)
        # Botocore itself reads only AWS_DEFAULT_REGION.
        return session.create_client("s3", os.environ.get("AWS_REGION") or None, config=config).meta

    resolved = client_settings()
    address = {"region": "us-east-1" if resolved.region_name == "aws-global" else resolved.region_name}
    if resolved.endpoint_url != client_settings(ignore_configured_endpoint_urls=True).endpoint_url:
        address["endpoint"] = resolved.endpoint_url
    elif os.environ.get("AWS_ENDPOINT"):
        address["endpoint"] = os.environ["AWS_ENDPOINT"]
    elif not resolved.endpoint_url.endswith(".amazonaws.com"):
        # Obstore puts every region under that domain, but China's and some others have their own.
        address["endpoint"] = resolved.endpoint_url
    return address


def _signing(session: Any) -> dict[str, Any]:
    """Botocore knows profiles, single sign-on and roles, and asks no metadata service that was switched off."""
    if os.environ.get("AWS_ACCESS_KEY_ID"):
        return {}  # Obstore reads these itself.
    credentials = session.get_credentials()
    if not credentials:
        return {"skip_signature": True}

    def provide() -> dict[str, Any]:
        keys = _checked(credentials.get_frozen_credentials)
        return {
            "access_key_id": keys.access_key,
            "secret_access_key": keys.secret_key,
            "token": keys.token,
            "expires_at": datetime.now(UTC) + _CREDENTIALS_LAST,
        }

    return {"credential_provider": provide}


def s3_options() -> dict[str, Any]:
    """The keyword arguments for obstore's `S3Store`."""
    import botocore.session

    session = botocore.session.get_session()
    return _checked(lambda: _address(session) | _signing(session))
