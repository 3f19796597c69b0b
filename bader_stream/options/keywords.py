"""Turns a dataclass of options into a function's keywords, with their checks and their help."""

import functools
import inspect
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
        """The members of its type, if that is a union; else the type alone."""
        if typing.get_origin(self.type) in (UnionType, typing.Union):
            return typing.get_args(self.type)
        return (self.type,)

    @property
    def choices(self) -> tuple[str, ...]:
        """The values of its `Literal`, if it has one."""
        for alternative in self.alternatives:
            if typing.get_origin(alternative) is Literal:
                return typing.get_args(alternative)
        return ()


def options_of(request_class: type) -> tuple[Option, ...]:
    """The fields that have help, section by section. One without is accepted, and not shown."""
    options = []
    for base in request_class.__mro__:
        if not base.__doc__:
            continue
        section = base.__doc__.splitlines()[0]
        for name, hint in inspect.get_annotations(base).items():
            if typing.get_origin(hint) is Annotated:
                value_type, described = typing.get_args(hint)
                default = getattr(base, name, inspect.Parameter.empty)
                options.append(Option(name, value_type, default, described, section))
    return tuple(options)


@dataclass(frozen=True)
class Options:
    """Checks what the annotations promise: choices, and whole numbers."""

    def __post_init__(self) -> None:
        for option in options_of(type(self)):
            value = getattr(self, option.name)
            if value is None and option.default is None:
                continue
            if option.choices:
                one_of(option.name, value, option.choices)
            if option.help.least is not None:
                # A numpy integer becomes a plain one, although the dataclass is frozen.
                number = whole_number(option.name, value, option.help.least)
                object.__setattr__(self, option.name, number)


def _parameters_section(request_class: type) -> str:
    """The options' help, as the Parameters section of a NumPy docstring."""
    lines = ["Parameters", "----------"]
    for option in options_of(request_class):
        lines.append(option.name)
        lines += textwrap.wrap(option.help.text, 100, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)


def _describe(call: Callable[..., Any], function: Callable[..., Any], request_class: type) -> None:
    """Give `call` the signature and the docstring of `function`, with the options in place of the request."""
    accepted = inspect.signature(request_class).parameters
    parameters = [accepted[option.name].replace(annotation=option.type) for option in options_of(request_class)]
    positional_first = sorted(parameters, key=lambda parameter: parameter.kind)
    signature = inspect.signature(function).replace(parameters=positional_first)
    vars(call).update(__signature__=signature)
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    call.__annotations__["return"] = signature.return_annotation
    # NumPy's order puts Parameters between the description and Returns.
    description, heading, rest = (inspect.getdoc(function) or "").partition("\n\nReturns\n")
    call.__doc__ = f"{description}\n\n{_parameters_section(request_class)}{heading}{rest}"


def takes(
    make_request: Callable[Keywords, Request],
) -> Callable[[Callable[[Request], Result]], Callable[Keywords, Result]]:
    """Let a function of one dataclass be called with its fields. Editors, type checkers and `help` all see them."""
    # The dataclass is typed as a callable, since only that lets a type checker take its keywords.
    request_class: Any = make_request
    accepted = inspect.signature(request_class).parameters
    shown = [option.name for option in options_of(request_class)]

    def decorate(function: Callable[[Request], Result]) -> Callable[Keywords, Result]:
        @functools.wraps(function)
        def call(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Result:
            for name in keywords:
                if name not in accepted:
                    raise UnknownOptionError(
                        f"{function.__name__}() has no option {quoted(name)}.{did_you_mean(name, shown, flag)} "
                        f"help(bader_stream.{function.__name__}) lists them all."
                    )
            return function(make_request(*arguments, **keywords))

        _describe(call, function, request_class)
        return call

    return decorate
