"""From what a user names to its `Location`."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from bader_stream.base.errors import InputError
from bader_stream.base.wording import listed
from bader_stream.storage.connections import SCHEMES, WEB
from bader_stream.storage.local import Local
from bader_stream.storage.location import Location
from bader_stream.storage.remote import Remote


def is_url(given: object) -> bool:
    # A `Path` drops the second slash.
    return bool(re.match(rf"(?i)[a-z][a-z0-9+]+://|({'|'.join(SCHEMES)}):[/\\]", str(given)))


def _may_hold_credentials(scheme: str, host: str, rest: str) -> bool:
    """`rest` is all that follows the scheme."""
    if "?" in rest or "@" in host:
        return True
    # A slash in a secret key puts the @ past what looks like the host. On the web, a colon is a port.
    return "@" in rest and ":" in host and scheme not in WEB


def as_location(given: str | os.PathLike[str] | Location) -> Location:
    """What a user names: a URL, or a path on this machine."""
    if isinstance(given, Location):
        return given
    if not is_url(given):
        return Local(Path(given).expanduser())
    url = given if isinstance(given, str) else Path(given).as_posix()
    scheme, _, rest = url.partition(":")
    scheme = scheme.lower()
    host, _, key = rest.lstrip("/").partition("/")
    if scheme not in SCHEMES:
        raise InputError(f"URLs that start with {scheme}:// are not known. Give a path, or one of {listed(SCHEMES)}.")
    if _may_hold_credentials(scheme, host, rest):
        raise InputError(
            f"A {scheme}:// URL has a name, a password or a query in it, which would be stored with the run. "
            "Put credentials in the environment, or download the file first."
        )
    if scheme in WEB:
        # Only the server knows whether + and %2B, or / and %2F, mean the same. A # would end the path.
        key = key.replace("#", "%23")
        parts = [part for part in key.strip("/").split("/") if part != "."]
        names = unquote(key).split("/")
    else:
        parts = [part for part in key.split("/") if part not in ("", ".")]
        names = parts
    if not host or ".." in names:
        raise InputError(f"{given} is no whole URL. Write it as {scheme}://NAME/FOLDER, without '..'.")
    return Remote(f"{scheme}://{host}", "/".join(parts))
