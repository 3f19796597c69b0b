"""Tells type checkers whether a call gives a `Fit` or a `Fits`. At run time it does nothing.

`fit` gets its keywords from a dataclass, so each overload gets them from a subclass that narrows a few. All other
keywords keep their names and types, and are declared once.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable
    from dataclasses import dataclass
    from typing import Any, ParamSpec, Protocol, TypeAlias, overload

    from bader_stream.api.fit import Fit
    from bader_stream.api.fits import Fits
    from bader_stream.options.requests import FitRequest

    FitOrFits: TypeAlias = Fit | Any
    """For a result that the arguments' types do not decide: a folder's contents, or the number of contrasts.

    It is checked as a `Fit`, and may be something else; `isinstance(result, Fits)` finds out. `Fit | Fits` would make
    every program that opens one run prove that it is one.
    """

    @dataclass(frozen=True, kw_only=True)
    class _SeveralRuns(FitRequest):
        by: str

    @dataclass(frozen=True, kw_only=True)
    class _OneRun(FitRequest):
        by: None = None
        contrast: None = None
        test: None = None
        at: None = None

    _Several = ParamSpec("_Several")
    _One = ParamSpec("_One")
    _Either = ParamSpec("_Either")

    class _FitFunction(Protocol[_Several, _One, _Either]):
        __name__: str

        @overload
        def __call__(self, *arguments: _One.args, **keywords: _One.kwargs) -> Fit: ...
        @overload
        def __call__(self, *arguments: _Several.args, **keywords: _Several.kwargs) -> Fits: ...
        @overload
        def __call__(self, *arguments: _Either.args, **keywords: _Either.kwargs) -> FitOrFits: ...

    def _overloads(
        several: Callable[_Several, object], one: Callable[_One, object]
    ) -> Callable[[Callable[_Either, Fit | Fits]], _FitFunction[_Several, _One, _Either]]: ...

    with_result_types = _overloads(_SeveralRuns, _OneRun)
else:

    def with_result_types(function: object) -> object:
        return function
