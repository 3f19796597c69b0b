"""One module for each format of counts. To add one, add a module that defines `FORMAT`; nothing else lists them."""

import functools
import importlib
import operator
import pkgutil

from bader_stream.reading.format import Format


@functools.cache
def all_formats() -> list[Format]:
    """Those that will take almost anything come last."""
    modules = (importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__))
    formats = [module.FORMAT for module in modules]
    return sorted(formats, key=operator.attrgetter("last_resort"))
