"""The links from one fit's report to the study's overview and to its other fits."""

import re

from markupsafe import Markup

from bader_stream.report.templating import template
from bader_stream.storage.location import Location
from bader_stream.store.folder import REPORT, RESULTS
from bader_stream.store.several import Index, read_index

# Users' text is escaped, so it cannot look like either tag.
_LINKS = re.compile(rb'<nav id="study".*?</nav>', re.DOTALL)


def pages_of(study: Location, index: Index) -> dict[str, str]:
    """For each run, the file in its folder to link to."""
    return {name: REPORT if (study / name / REPORT).is_file() else RESULTS for name in index.runs}


def links_from(name: str, index: Index, pages: dict[str, str], has_overview: bool) -> Markup:
    """The links on the page of the run `name`. With an empty `index`, a placeholder that `with_links` can fill."""
    return Markup(template("links.html").render(current=name, titles=index.runs, pages=pages, overview=has_overview))


def study_links(folder: Location) -> Markup:
    """The links for the run in `folder`, which has none unless the folder above lists it."""
    folder = folder.absolute()
    study = folder.parent
    index = read_index(study)
    if index is None or folder.name not in index.runs:
        return links_from("", Index({}), {}, has_overview=False)
    return links_from(folder.name, index, pages_of(study, index), index.report or (study / REPORT).is_file())


def with_links(page: bytes, links: Markup) -> bytes:
    """A written report, with these links in place of its own."""
    return _LINKS.sub(lambda _: links.encode(errors="replace"), page, count=1)
