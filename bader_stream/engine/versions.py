"""The versions on which a client and its workers must agree."""

import platform
from collections.abc import Callable


def python_series(version: str) -> str:
    """3.12 for 3.12.1. All releases of a series have the same bytecode."""
    return ".".join(version.split(".")[:2])


def package_reader() -> Callable[[], dict[str, str]]:
    """A function that gives the packages' versions.

    It is nested, so it travels as bytecode and also runs on a worker that lacks this package. Send it only to a worker
    that is known to have the client's series of Python.
    """

    def package_versions() -> dict[str, str]:
        import importlib

        found = {}
        for name in ("bader_stream", "numpy", "numba"):
            try:
                found[name] = importlib.import_module(name).__version__
            except ImportError:
                found[name] = "not installed"
        return found

    return package_versions


def own_versions() -> dict[str, str]:
    """Those of this process: its series of Python, and its packages."""
    return {"Python": python_series(platform.python_version())} | package_reader()()


def version_fault(address: str, of_worker: dict[str, str], of_client: dict[str, str]) -> str | None:
    """A message, if any of a worker's versions differs from the client's."""
    different = [name for name in of_worker if of_worker[name] != of_client[name]]
    if not different:
        return None
    detail = ", ".join(f"{name} {of_worker[name]} (here {of_client[name]})" for name in different)
    return f"The worker {address} has {detail}. Use one environment for all."
