"""The connection to a store: its credentials, its retries, and its errors in words that hold no secret."""

import functools
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

from bader_stream.base.errors import InputError, RunError, needs_extra

WEB = ("http", "https")
SCHEMES = ("s3", "gs", "az", *WEB)
# With the pauses in `_connect`, up to about a minute. A judgement: more outlast a longer outage, and report one later.
RETRIES = 12
_VARIABLE_PREFIXES = ("AWS_", "GOOGLE_", "AZURE_")


class Changed(Exception):
    """A conditional write found another object than it expected."""


def _from_profile() -> dict[str, Any]:
    """Botocore knows profiles, single sign-on and roles, and asks no metadata service that was switched off."""
    import botocore.exceptions
    import botocore.session

    def checked(load: Any) -> Any:
        try:
            return load()
        except (botocore.exceptions.BotoCoreError, botocore.exceptions.ClientError) as error:
            raise InputError(
                f"The AWS credentials cannot be loaded ({type(error).__name__}). Check AWS_PROFILE, or sign in again."
            ) from None

    session = botocore.session.get_session()
    profile = checked(session.get_scoped_config)
    credentials = checked(session.get_credentials)

    def provide() -> dict[str, Any]:
        keys = checked(credentials.get_frozen_credentials)
        # Botocore renews them well before they end, so it is asked again soon.
        until = datetime.now(UTC) + timedelta(minutes=9)
        return {
            "access_key_id": keys.access_key,
            "secret_access_key": keys.secret_key,
            "token": keys.token,
            "expires_at": until,
        }

    options: dict[str, Any] = {}
    if credentials:
        options["credential_provider"] = provide
    else:
        options["skip_signature"] = True
    if "region" in profile:
        options["region"] = profile["region"]
    if "endpoint_url" in profile:
        options["endpoint"] = profile["endpoint_url"]
    return options


def _s3_options() -> dict[str, Any]:
    environment = os.environ.get
    options = {} if environment("AWS_ACCESS_KEY_ID") else _from_profile()
    given = {
        "region": environment("AWS_REGION") or environment("AWS_DEFAULT_REGION"),
        "endpoint": environment("AWS_ENDPOINT_URL_S3")
        or environment("AWS_ENDPOINT_URL")
        or environment("AWS_ENDPOINT"),
    }
    return options | {name: value for name, value in given.items() if value}


@functools.lru_cache(maxsize=64)
def _connect(url: str, retries: int, _environment: tuple[tuple[str, str], ...]) -> Any:
    with needs_extra("cloud", "Reading or writing a URL"):
        import botocore  # noqa: F401
        from obstore.store import from_url

    options = _s3_options() if url.startswith("s3:") else {}
    backoff = {"init_backoff": timedelta(seconds=0.1), "max_backoff": timedelta(seconds=10), "base": 2}
    retry_config: Any = {"max_retries": retries, "retry_timeout": timedelta(minutes=2), "backoff": backoff}
    # The usual limit of 30 s holds for a whole download.
    client: Any = {"allow_http": options.get("endpoint", url).startswith("http:"), "timeout": timedelta(minutes=30)}
    with explained(url):
        return from_url(url, client_options=client, retry_config=retry_config, **options)


def connect(url: str) -> Any:
    """An obstore store for the objects below `url`."""
    # Part of the cache's key, so that changed settings give a new connection.
    environment = tuple((name, value) for name, value in os.environ.items() if name.startswith(_VARIABLE_PREFIXES))
    return _connect(url, RETRIES, environment)


@contextmanager
def explained(url: object) -> Iterator[None]:
    """A server's own words may quote keys and signatures, so only their code is passed on."""
    from obstore import exceptions

    try:
        yield
    except (exceptions.AlreadyExistsError, exceptions.PreconditionError):
        raise Changed from None
    except (exceptions.BaseError, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise  # From a local file.
        text = str(error)
        code = re.search(r"<Code>([A-Za-z]+)</Code>", text) or re.search(r"status code: (\d{3}[A-Za-z ]*)", text)
        reason = code[1].strip() if code else "no answer"
        if reason in ("NoSuchBucket", "ContainerNotFound"):
            raise InputError(f"The bucket of {url} does not exist. Check its name, or create it.") from None
        if isinstance(error, FileNotFoundError | exceptions.NotFoundError):
            raise FileNotFoundError(f"{url} does not exist") from None
        refusal = isinstance(error, exceptions.PermissionDeniedError | exceptions.UnauthenticatedError)
        if refusal or re.search(r"status code: 40[013]|redirect without LOCATION", text):
            raise Refused(
                f"Access to {url} was refused ({reason}). Check the credentials and the region in the environment, "
                "and their permissions there."
            ) from None
        raise RunError(f"The store of {url} fails ({reason}). Check the network and the endpoint.") from None


class Refused(InputError):
    """The store denied access."""
