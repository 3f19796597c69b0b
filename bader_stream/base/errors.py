"""The errors that a user can mend."""

import traceback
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
    except Exception as error:
        # Double quotes suit every shell.
        install = f'".[{extra}]" in a clone of bader-stream.'
        if isinstance(error, ModuleNotFoundError) and error.name and "." not in error.name:
            raise InputError(
                f"{purpose} needs the package {error.name}. Install it with the extra '{extra}': pip install {install}"
            ) from None
        raise InputError(
            f"{purpose} needs {_failing_package(error)}, which is installed but cannot be loaded "
            f"({type(error).__name__}: {error}). To get versions that work together: pip install -U {install}"
        ) from error


def _failing_package(error: Exception) -> str:
    """The words for the outermost package whose import was under way when `error` was raised."""
    module = getattr(error, "name", None)
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_code.co_name == "<module>":
            module = frame.f_globals["__name__"]
            break
    if not module:
        return "a package"
    return f"the package {module.partition('.')[0]}"
