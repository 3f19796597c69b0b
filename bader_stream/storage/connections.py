"""One connection for each bucket or host."""

import functools
import os

from bader_stream.storage.bucket import Bucket
from bader_stream.storage.server import Server
from bader_stream.storage.web import Web

WEB = ("http", "https")
SCHEMES = ("s3", "gs", "az", *WEB)
_VARIABLE_PREFIXES = ("AWS_", "GOOGLE_", "AZURE_")


@functools.lru_cache(maxsize=64)
def _connect(root: str, _environment: tuple[tuple[str, str], ...]) -> Server:
    is_web = root.partition(":")[0] in WEB
    return Web(root) if is_web else Bucket(root)


def connect(root: str) -> Server:
    """`root` is the scheme, and the bucket or host."""
    # Part of the cache's key, so that changed settings give a new connection.
    environment = tuple((name, value) for name, value in os.environ.items() if name.startswith(_VARIABLE_PREFIXES))
    return _connect(root, environment)
