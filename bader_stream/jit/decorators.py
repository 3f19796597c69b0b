"""Numba's options, in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from bader_stream.jit.kernel_cache import attach_cache
from bader_stream.jit.kernel_parts import PART_OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, so loops need no checks and can vectorise. Kernels release the interpreter's lock,
# so threads sweep together. Nothing calls them from C, so that wrapper is not compiled.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
# A function inherits `forceinline` from its caller, unless it is set.
_PART = {**_OPTIONS, **PART_OPTIONS, "no_cpython_wrapper": True, "forceinline": False}
INLINE_OPTIONS = {**_PART, "forceinline": True}


def inline(function: Function) -> Function:
    """Compile a part of a kernel into each of its callers. Python cannot call it."""
    return cast(Function, numba.njit(**INLINE_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Like `inline`, for a part too large to copy into each caller."""
    return cast(Function, numba.njit(**_PART)(function))


def summing(function: Function) -> Function:
    """Like `subroutine`, for a loop whose sum may be reordered so that it vectorises."""
    return cast(Function, numba.njit(fastmath={"reassoc", "contract"}, **_PART)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    attach_cache(compiled, function)
    return cast(Function, compiled)
