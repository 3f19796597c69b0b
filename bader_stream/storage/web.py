"""Plain requests to a web server, whoever's host it is. Obstore takes no chunked or compressed reply."""

from collections.abc import Callable
from http import HTTPStatus
from typing import Any, BinaryIO, TypeVar

from bader_stream.base.errors import InputError, needs_extra
from bader_stream.storage.faults import MissingOrForbidden, Refused, Silence, Transient, is_transient
from bader_stream.storage.server import Server

Result = TypeVar("Result")

_BYTES_AT_ONCE = 2**20


def _retry_after(reply: Any) -> float:
    """The seconds that the header Retry-After asks for, as a number or a date. Zero if it is absent or malformed."""
    from urllib3 import Retry
    from urllib3.exceptions import InvalidHeader

    try:
        return Retry().parse_retry_after(reply.headers.get("Retry-After", "0"))
    except (InvalidHeader, ValueError, OverflowError):
        return 0.0


def _check_status(reply: Any, url: str) -> None:
    status = reply.status_code
    if status == HTTPStatus.OK:
        return
    if is_transient(status):
        raise Transient(f"status {status}", _retry_after(reply))
    if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        raise FileNotFoundError(f"{url} does not exist")
    if status == HTTPStatus.UNAUTHORIZED:
        raise Refused(
            f"{url} needs a login (status 401). Put your name and password for that host in ~/.netrc, or download "
            "it first."
        )
    if status == HTTPStatus.FORBIDDEN:
        raise MissingOrForbidden(
            f"Access to {url} was refused (status 403). Check the URL, since some servers also say that of what they "
            "do not have, and that the file is public."
        )
    raise Refused(f"The server of {url} answers with status {status}, and not with the file. Check the URL.")


def _fault(error: Exception, url: str) -> Exception:
    """Translate an error of the package requests into one of ours."""
    from requests import exceptions

    if isinstance(error, exceptions.SSLError) and "CERTIFICATE_VERIFY_FAILED" in str(error):
        return Refused(
            f"The certificate of {url} is not trusted. If your institute signs its own, name its authority's file in "
            "REQUESTS_CA_BUNDLE."
        )
    if isinstance(error, exceptions.ContentDecodingError):
        return InputError(f"The server of {url} calls its reply compressed, but it is not. Download the file first.")
    if isinstance(error, exceptions.TooManyRedirects | ValueError):
        return InputError(f"{url} leads nowhere ({type(error).__name__}). Check the URL.")
    if isinstance(error, exceptions.Timeout) or "timed out" in str(error):
        return Silence("no answer in time")
    if isinstance(error, exceptions.ChunkedEncodingError):
        return Transient("the reply was cut short")
    return Transient("no connection")


class Web(Server):
    """See `Server`. A key is a URL's path, with its escapes."""

    def __init__(self, root: str) -> None:
        super().__init__(root)
        with needs_extra("cloud", "Reading a URL"):
            import requests

        self._session = requests.Session()

    def _request(self, key: str, read: Callable[[Any], Result]) -> Result:
        import requests

        def attempt(silence: float) -> Result:
            try:
                with self._session.get(self.url(key), stream=True, timeout=silence) as reply:
                    _check_status(reply, self.url(key))
                    return read(reply)
            except requests.RequestException as error:
                raise _fault(error, self.url(key)) from None

        return self.patience.request(self.url(key), attempt)

    def get(self, key: str, file: BinaryIO) -> str:
        def read(reply: Any) -> str:
            file.seek(0)
            file.truncate()
            file.writelines(reply.iter_content(_BYTES_AT_ONCE))
            return reply.headers.get("ETag", "")

        return self._request(key, read)

    def head(self, key: str) -> str:
        """Not every server knows HEAD, so this is a GET whose body is not read."""
        return self._request(key, lambda reply: reply.headers.get("ETag", ""))
