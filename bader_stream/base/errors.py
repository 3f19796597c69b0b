"""The errors that a user can mend."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, an object or an option cannot be used. The message says where, why, and what to do."""


class UnknownOptionError(InputError, TypeError):
    """A keyword that the call does not have."""


class StoreError(InputError):
    """A run's folder is missing, damaged, unfinished or of a newer format."""


class NotKeptError(InputError, KeyError, AttributeError):
    """The run did not store these draws."""

    __str__ = ValueError.__str__


class RunError(RuntimeError):
    """A run could not go on, through no fault of its input. It can be resumed."""


class WorkersLost(Exception):
    """Some genes' state is gone with their worker. The engine goes back to its last checkpoint."""


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Wrap the import of a package that only an optional extra installs."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {error.name}. Install it with the extra '{extra}': "
            f"pip install '.[{extra}]' in a clone of bader-stream."
        ) from None
