"""Keep a `Fit` or a `Fits` to the runs that it opened, whatever is written to their folder later."""

import inspect
from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar

from bader_stream.storage.location import Location
from bader_stream.store.folder import STORE
from bader_stream.store.records import identity_of
from bader_stream.store.several import Index, read_index
from bader_stream.store.watched import replaced

Class = TypeVar("Class", bound=type)


def _confirmed(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def confirmed(fit: Any, *arguments: Any, **options: Any) -> Any:
        with fit.store.confirming(before=True):
            return method(fit, *arguments, **options)

    return confirmed


def confirming_its_run(cls: Class) -> Class:
    """Each public method and property checks, before and after its work, that `self.store` is still the same run."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_"):
            continue
        if inspect.isfunction(member):
            setattr(cls, name, _confirmed(member))
        elif isinstance(member, cached_property):
            member.func = _confirmed(member.func)
        elif isinstance(member, property) and member.fget:
            setattr(cls, name, property(_confirmed(member.fget)))
    return cls


def identities(folder: Location, index: Index) -> dict[str, str | None]:
    """The identity of each listed run, all from one set of runs. None for a run that cannot be read."""
    found = {name: identity_of(folder / name / STORE) for name in index.runs}
    # All runs of a set are removed before any of the next is in place, so the first one vouches for the others.
    for first in list(found)[:1]:
        if identity_of(folder / first / STORE) != found[first]:
            raise replaced(folder)
    current = read_index(folder)
    if current is None or not index.runs.items() <= current.runs.items():
        raise replaced(folder)
    return found
