"""Tasks that hold no bytecode, and that a scheduler can read without this package.

Dask may give a task to a worker that has just joined, and bytecode from another Python can crash it. So a task is
`pickle.loads` on a packed call. The scheduler sees only bytes, and the worker imports the function by its name.
"""

import pickle
from collections.abc import Callable
from typing import Any


class _Call:
    """Unpickling this calls the function."""

    def __init__(self, function: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.arguments = arguments

    def __reduce__(self) -> tuple[Callable[..., None], tuple[Any, ...]]:
        return self.function, self.arguments


def packed_call(function: Callable[..., None], *arguments: Any) -> bytes:
    """The bytes on which `pickle.loads` calls a module's function with these arguments."""
    return pickle.dumps(_Call(function, arguments))
