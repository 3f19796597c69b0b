"""How each kind of bucket is signed for, and the files whose change may bring new credentials."""

import os
import re
from pathlib import Path
from typing import Any

from bader_stream.storage.aws import s3_options

# The variables by which obstore finds credentials or an identity, or is told whether to sign.
_SIGNING_VARIABLES = {
    "gs": r"(GOOGLE_)?SERVICE_ACCOUNT(_PATH|_KEY)?|GOOGLE_(APPLICATION_CREDENTIALS|BEARER_TOKEN|SKIP_SIGNATURE)"
    r"|GCE_METADATA_\w+|K_SERVICE|CLOUD_RUN_JOB",
    "az": r"AZURE_(STORAGE_)?((ACCOUNT|ACCESS|MASTER|SAS)_KEY|(SAS_)?TOKEN|CLIENT_(ID|SECRET)|CREDENTIAL_TYPE"
    r"|(MSI|IDENTITY|FABRIC)_\w+|OBJECT_ID|FEDERATED_TOKEN_FILE|USE_(AZURE_CLI|EMULATOR)|SKIP_SIGNATURE)"
    r"|IDENTITY_(ENDPOINT|HEADER)",
}
_FIRMWARE = Path("/sys/class/dmi/id")
# The file in which a cloud's own machines name it, and how its text starts. Those machines have an identity.
_CLOUD_MARKS = {"gs": ("product_name", b"Google"), "az": ("chassis_asset_tag", b"7783-7084-3265-9085-8269-3286-77")}


def _content(path: Path) -> bytes:
    """Empty if the file cannot be read."""
    try:
        return path.expanduser().read_bytes()
    except (OSError, RuntimeError):
        return b""


def _files(scheme: str) -> list[Path]:
    """Where credentials are kept, whether or not the files exist."""
    if scheme == "s3":
        usual = {"AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials", "AWS_CONFIG_FILE": "~/.aws/config"}
        return [Path(os.environ.get(variable, path)) for variable, path in usual.items()]
    if scheme == "gs":
        variables = ("GOOGLE_APPLICATION_CREDENTIALS", "GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_PATH")
        named = [Path(os.environ[variable]) for variable in variables if variable in os.environ]
        return [*named, Path(os.environ.get("APPDATA", "~/.config"), "gcloud/application_default_credentials.json")]
    return []


def files_fingerprint(scheme: str) -> int:
    """A number that changes when the files of credentials do."""
    return hash(tuple(_content(path) for path in _files(scheme)))


def _may_have_credentials(scheme: str) -> bool:
    """For Google's and Azure's stores. It is judged without any request."""
    if any(value and re.fullmatch(_SIGNING_VARIABLES[scheme], name) for name, value in os.environ.items()):
        return True
    if any(_content(path) for path in _files(scheme)):
        return True
    name, mark = _CLOUD_MARKS[scheme]
    return _content(_FIRMWARE / name).startswith(mark)


def store_options(scheme: str) -> dict[str, Any]:
    """The keyword arguments for obstore's store. With no credentials, requests are unsigned."""
    if scheme == "s3":
        return s3_options()
    return {} if _may_have_credentials(scheme) else {"skip_signature": True}
