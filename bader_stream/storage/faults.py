"""What can go wrong with a request, in words that hold no secret. A server's own may quote keys and signatures."""

from bader_stream.base.errors import InputError


class Transient(Exception):
    """A failure that another try may mend. Its text is the reason, in a word or two."""

    def __init__(self, reason: str, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after
        """The seconds for which the server asked to be left alone."""


class Silence(Transient):
    """Nothing came for as long as the try could wait."""


class Changed(Exception):
    """A conditional write found another object than it expected."""


class Refused(InputError):
    """The server denied access."""


class Forbidden(Refused):
    """It accepted the credentials, if there were any, and still denied access."""


class MissingOrForbidden(Refused, FileNotFoundError):
    """To those who may not list its keys, a bucket refuses what it does not have."""


def is_transient(status: int) -> bool:
    """Of HTTP's codes: a timeout, too many requests, and the server's own faults but for "not implemented"."""
    return status in (408, 429) or (status >= 500 and status != 501)
