"""The pages' templates, which escape all that they are given."""

import functools

import jinja2
from markupsafe import Markup

from bader_stream.base.wording import counted


def _number(value: float | None, layout: str = ".3g") -> str:
    return "–" if value is None else format(value, layout)


@functools.cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("bader_stream.report")
    # A page is rendered once or a few times, so optimising its template would cost more than it saves.
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, optimized=False)

    def verbatim(name: str) -> Markup:
        """A script or a style sheet as it is, without the time that compiling it as a template takes."""
        return Markup(loader.get_source(environment, name)[0])

    environment.filters |= {"number": _number, "thousands": "{:,}".format, "counted": counted}
    environment.globals["verbatim"] = verbatim
    return environment


def template(name: str) -> jinja2.Template:
    return _environment().get_template(name)
