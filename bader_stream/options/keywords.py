"""Turns a dataclass of options into a function's keywords, with their checks and their help."""

import functools
import inspect
import itertools
import textwrap
import typing
from collections.abc import Callable
from dataclasses import dataclass
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, ParamSpec, TypeVar

from bader_stream.base.errors import UnknownOptionError
from bader_stream.base.wording import did_you_mean, flag, quoted
from bader_stream.options.checks import one_of, whole_number

Keywords = ParamSpec("Keywords")
Request = TypeVar("Request")
Result = TypeVar("Result")


class Help(NamedTuple):
    """Annotates a field. Options that `text` mentions stand in backticks, so that the shell can show their flags."""

    text: str
    metavar: str | None = None
    least: int | None = None
    """Marks a whole number, and gives its lowest value."""
    repeatable: bool = False
    in_shell: bool = True
    comma_list: bool = False
    """Whether its value is a list with commas, which the flag adds to if it is given again."""


class Option(NamedTuple):
    name: str
    type: Any
    default: Any
    help: Help
    section: str
    """The first line of its class's docstring."""

    @property
    def alternatives(self) -> tuple[Any, ...]:
        return typing.get_args(self.type) if typing.get_origin(self.type) in (UnionType, typing.Union) else (self.type,)

    @property
    def choices(self) -> tuple[str, ...]:
        return next((typing.get_args(kind) for kind in self.alternatives if typing.get_origin(kind) is Literal), ())


def options_of(kind: type) -> tuple[Option, ...]:
    """The fields that have help, section by section. One without is accepted, and not shown."""
    return tuple(
        Option(name, hint.__origin__, getattr(owner, name, inspect.Parameter.empty), hint.__metadata__[0], section)
        for owner in kind.__mro__
        for section in (owner.__doc__ or "").splitlines()[:1]
        for name, hint in inspect.get_annotations(owner).items()
        if typing.get_origin(hint) is Annotated
    )


@dataclass(frozen=True)
class Options:
    """Checks what the annotations promise: choices, and whole numbers."""

    def __post_init__(self) -> None:
        for option in options_of(type(self)):
            if (value := getattr(self, option.name)) is None and option.default is None:
                continue
            if option.choices:
                one_of(option.name, value, option.choices)
            if option.help.least is not None:
                object.__setattr__(self, option.name, whole_number(option.name, value, option.help.least))


def _manual(kind: type) -> str:
    lines = []
    for section, options in itertools.groupby(options_of(kind), lambda option: option.section):
        lines += ["", title := section.rstrip("."), "-" * len(title)]
        for option in options:
            lines += [
                option.name,
                *textwrap.wrap(option.help.text, 100, initial_indent="    ", subsequent_indent="    "),
            ]
    return "\n".join(lines)


def takes(kind: Callable[Keywords, Request]) -> Callable[[Callable[[Request], Result]], Callable[Keywords, Result]]:
    """Let a function of one dataclass be called with its fields. Editors, type checkers and `help` all see them."""
    record: Any = kind
    shown, everything = {option.name: option for option in options_of(record)}, inspect.signature(kind).parameters

    def decorate(function: Callable[[Request], Result]) -> Callable[Keywords, Result]:
        @functools.wraps(function)
        def call(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Result:
            if unknown := [name for name in keywords if name not in everything]:
                raise UnknownOptionError(
                    f"{function.__name__}() has no option {quoted(unknown[0])}.{did_you_mean(unknown[0], shown, flag)} "
                    f"help(bader_stream.{function.__name__}) lists them all."
                )
            return function(kind(*arguments, **keywords))

        parameters = [everything[name].replace(annotation=option.type) for name, option in shown.items()]
        signature = inspect.signature(function).replace(parameters=sorted(parameters, key=lambda own: own.kind))
        vars(call).update(__signature__=signature)
        call.__annotations__ = {own.name: own.annotation for own in parameters} | {
            "return": signature.return_annotation
        }
        call.__doc__ = f"{inspect.getdoc(function)}\n{_manual(record)}"
        return call

    return decorate
