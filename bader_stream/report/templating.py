"""The pages' templates, which escape all that they are given."""

import jinja2

from bader_stream.base.wording import counted


def _number(value: float | None, layout: str = ".3g") -> str:
    return "–" if value is None else format(value, layout)


def template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("bader_stream.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"number": _number, "thousands": "{:,}".format, "counted": counted}
    return environment.get_template(name)
