"""Requests to a bucket of S3, or of Google's or Azure's store, through obstore."""

import functools
import gzip
import io
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from http import HTTPStatus
from typing import Any, BinaryIO, TypeVar

from bader_stream.base.errors import InputError, RunError, needs_extra
from bader_stream.storage.credentials import files_fingerprint, store_options
from bader_stream.storage.faults import (
    Changed,
    Forbidden,
    MissingOrForbidden,
    Refused,
    Silence,
    Transient,
    is_transient,
)
from bader_stream.storage.patience import at_once
from bader_stream.storage.server import Content, Server

Result = TypeVar("Result")

# S3 takes no part under 5 MiB. Larger ones need fewer requests, and more memory.
_PART_BYTES = 2**23
# Obstore's own few quick tries spare a large upload from starting again for one part. `Patience` does the rest.
_QUICK_RETRIES: Any = {
    "max_retries": 2,
    "retry_timeout": timedelta(seconds=1),
    "backoff": {"init_backoff": timedelta(seconds=0.05), "max_backoff": timedelta(seconds=0.2), "base": 2},
}
_ALLOW_HTTP = {"s3": "AWS_ALLOW_HTTP", "gs": "GOOGLE_ALLOW_HTTP", "az": "AZURE_ALLOW_HTTP"}
_NO_BUCKET = ("NoSuchBucket", "ContainerNotFound")
_EXPIRED = ("ExpiredToken", "TokenRefreshRequired", "RequestExpired")
# S3 gives this with status 400, for an upload that stalled.
_STALLED = "RequestTimeout"
# With status 409, these mean that another request was under way, and that this one should be sent again.
_CONFLICTS = ("ConditionalRequestConflict", "OperationAborted", "Conflict", "409 Conflict")
# Azure's answer to creating an object that exists, also with status 409. The other stores give status 412.
_EXISTS = "BlobAlreadyExists"
_PLAIN_REFUSALS = ("AccessDenied", "403 Forbidden")


def _refusal(reason: str, url: str) -> Refused:
    if reason in _EXPIRED:
        return Refused(f"The credentials for {url} have expired ({reason}). Renew them, or sign in again.")
    kind = Forbidden if reason in _PLAIN_REFUSALS else Refused
    return kind(
        f"Access to {url} was refused ({reason}). Check the credentials, whether they have expired, their "
        "permissions there, and the region."
    )


def _without_answer(text: str, url: str) -> Exception:
    """Translate the text of an error that has no HTTP status into one of our errors."""
    if "redirect without LOCATION" in text:
        return _refusal("it is in another region", url)
    if "invalid peer certificate" in text:
        return Refused(f"The certificate of {url} is not trusted. Name its authority's file in SSL_CERT_FILE.")
    if "Content-Length" in text:
        return RunError(f"The replies for {url} do not give their length, as a proxy may cause. Go round the proxy.")
    if re.search(r"timed ?out", text, re.IGNORECASE):
        return Silence("no answer in time")
    if re.search(r"HTTP error|error sending request|body", text) and "builder error" not in text:
        return Transient("no connection")
    return RunError(f"The store of {url} cannot be used as it is set up. Check its endpoint and account.")


def _fault(error: Exception, url: str) -> Exception:
    """Translate an error of obstore, which gives the status and the store's code only in its text."""
    from obstore import exceptions

    text = str(error)
    status = re.search(r"status code: ((\d{3})[A-Za-z ]*)", text)
    code = re.search(r"<Code>([A-Za-z]+)</Code>", text) or status
    reason = code[1].strip() if code else "no reason given"
    if status and int(status[2]) == HTTPStatus.CONFLICT and reason != _EXISTS:
        return Transient(reason) if reason in _CONFLICTS else _refusal(reason, url)
    if isinstance(error, exceptions.AlreadyExistsError | exceptions.PreconditionError):
        return Changed()
    if reason in _NO_BUCKET:
        return InputError(f"The bucket of {url} does not exist. Check its name, or create it.")
    if isinstance(error, FileNotFoundError | exceptions.NotFoundError):
        return FileNotFoundError(f"{url} does not exist")
    if reason == _STALLED or (status and is_transient(int(status[2]))):
        return Transient(reason)
    if status or isinstance(error, exceptions.PermissionDeniedError | exceptions.UnauthenticatedError):
        return _refusal(reason, url)
    return _without_answer(text, url)


def _decompress(file: BinaryIO) -> None:
    """Replace a file's compressed content with what it unpacks to."""
    with tempfile.TemporaryFile() as compressed:
        file.seek(0)
        shutil.copyfileobj(file, compressed)
        compressed.seek(0)
        file.seek(0)
        file.truncate()
        with gzip.open(compressed) as plain:
            shutil.copyfileobj(plain, file)


class Bucket(Server):
    """See `Server`."""

    def __init__(self, root: str) -> None:
        super().__init__(root)
        with needs_extra("cloud", "Reading or writing a URL"):
            import botocore  # noqa: F401
            import obstore  # noqa: F401

        self._scheme = root.partition(":")[0]
        self._is_google = self._scheme == "gs"
        self._has_listed = False
        self._renewing = threading.Lock()
        self._load_credentials()

    def _load_credentials(self) -> None:
        fingerprint = files_fingerprint(self._scheme)
        self._options = store_options(self._scheme)
        self.store = functools.cache(self._new_store)
        self._fingerprint = fingerprint

    def _renew_credentials(self) -> None:
        """Load the credentials again, if their files have changed."""
        with self._renewing:
            if files_fingerprint(self._scheme) != self._fingerprint:
                self._load_credentials()

    def _allows_http(self) -> bool:
        """Obstore's own variables for this count for nothing once its client is given any option."""
        variable = _ALLOW_HTTP[self._scheme]
        is_allowed = os.environ.get(variable, "").lower() in ("1", "true")
        return is_allowed or self._options.get("endpoint", "").startswith("http:")

    def _new_store(self, silence: float) -> Any:
        from obstore.store import from_url

        # The usual limit on a whole request, 30 s, would end a large download.
        client: Any = {"read_timeout": timedelta(seconds=silence), "timeout": timedelta(days=1)}
        client["allow_http"] = self._allows_http()
        if self._is_google:
            # Otherwise it unpacks an object that is stored compressed, and sends it without the length obstore needs.
            client["default_headers"] = {"Accept-Encoding": "gzip"}
        return from_url(self.root, client_options=client, retry_config=_QUICK_RETRIES, **self._options)

    def _request(self, key: str, ask: Callable[[Any], Result], before: Callable[[], None] | None = None) -> Result:
        from obstore.exceptions import BaseError

        def attempt(silence: float) -> Result:
            if before:
                before()
            fingerprint = self._fingerprint
            try:
                return ask(self.store(silence))
            except (BaseError, OSError) as error:
                if isinstance(error, OSError) and error.errno:
                    raise  # From a local file.
                fault = _fault(error, self.url(key))
            # Any refusal may be an expiry, since the answer to HEAD gives no reason.
            if isinstance(fault, Refused):
                self._renew_credentials()
                if self._fingerprint != fingerprint:
                    fault = Transient("the credentials were replaced")
            raise fault from None

        return self.patience.request(self.url(key), attempt)

    def _may_list(self, key: str) -> bool:
        if not self._has_listed:
            with suppress(Forbidden):
                self.children(key)
        return self._has_listed

    def _read(self, key: str, ask: Callable[[Any], Result]) -> Result:
        try:
            return self._request(key, ask)
        except Forbidden as refusal:
            if self._may_list(key):
                raise
            raise MissingOrForbidden(f"{refusal} The bucket also says that of a file that it does not have.") from None

    def get(self, key: str, file: BinaryIO) -> str:
        def ask(store: Any) -> tuple[str, bool]:
            reply = store.get(key)
            tag = reply.meta["e_tag"] or ""
            is_compressed = reply.attributes.get("Content-Encoding") == "gzip"
            file.seek(0)
            file.truncate()
            file.writelines(reply.stream(_PART_BYTES))
            return tag, is_compressed

        tag, is_compressed = self._read(key, ask)
        if is_compressed:
            try:
                _decompress(file)
            except (gzip.BadGzipFile, EOFError):
                raise InputError(
                    f"{self.url(key)} is marked as compressed (Content-Encoding: gzip), but is not. Upload it again."
                ) from None
        return tag

    def head(self, key: str) -> str:
        return self._read(key, lambda store: store.head(key)["e_tag"] or "")

    def children(self, key: str) -> list[str]:
        found = self._request(key, lambda store: store.list_with_delimiter(key or None))
        self._has_listed = True
        keys = [*found["common_prefixes"], *(entry["path"] for entry in found["objects"])]
        return [child for child in keys if child != key]

    def sizes(self, key: str) -> dict[str, int]:
        found = self._request(key, lambda store: store.list(key or None).collect())
        self._has_listed = True
        return {entry["path"]: entry["size"] for entry in found if entry["path"] != key}

    def check_writable(self, key: str) -> None:
        """Checks nothing: only a write can tell whether writing is allowed here."""

    def put(self, key: str, content: Content, before: Callable[[], None]) -> None:
        def ask(store: Any) -> None:
            if isinstance(content, io.IOBase):
                content.seek(0)
            store.put(key, content, chunk_size=_PART_BYTES, max_concurrency=2)

        self._request(key, ask, before)

    def _version(self, store: Any, key: str, tag: str) -> dict[str, str]:
        """Google's store compares generations, not tags."""
        if not self._is_google:
            return {"e_tag": tag}
        found = store.head(key)
        if found["e_tag"] != tag:
            raise Changed
        return {"e_tag": tag, "version": found["version"]}

    def put_if(self, key: str, content: bytes, tag: str | None) -> str:
        def ask(store: Any) -> str:
            mode = "create" if tag is None else self._version(store, key, tag)
            return store.put(key, content, mode=mode, use_multipart=False)["e_tag"]

        try:
            return self._request(key, ask)
        except (Changed, FileNotFoundError):
            # A write whose answer was lost is sent again, and then meets itself.
            with suppress(FileNotFoundError):
                stored, stored_tag = self.read_tagged(key)
                if stored == content:
                    return stored_tag
            raise Changed from None

    def delete(self, keys: list[str], before: Callable[[], None]) -> None:
        def delete_one(key: str) -> None:
            with suppress(FileNotFoundError):
                self._request(key, lambda store: store.delete(key), before)

        try:
            self._request(keys[0], lambda store: store.delete(keys), before)
        except FileNotFoundError:
            # Google's and Azure's stores end a batch at the first key that is gone, or that only marked a folder.
            if len(keys) > 1:
                at_once(delete_one, keys)
