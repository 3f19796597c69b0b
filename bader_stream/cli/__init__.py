"""The `bader-stream` command: options in, calls of the public API out."""

import gc
import os
import signal
import sys
from collections.abc import Sequence

from bader_stream.base.errors import InputError, RunError
from bader_stream.base.wording import shell_words
from bader_stream.cli import commands
from bader_stream.cli.parser import build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    options = vars(build_parser().parse_args(arguments))
    command = getattr(commands, options.pop("command"))
    try:
        with shell_words():
            command(**options)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        print(f"Error: {error.filename}: {error.strerror}. Choose a path that you can use.", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (RunError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        print("Stopped.", *getattr(stop, "__notes__", ()), file=sys.stderr)
        # As shells report a death by a signal.
        return 128 + getattr(stop, "number", signal.SIGINT)
    return 0


def console() -> None:
    """The installed command: `main`, with settings that are only right for a process of our own."""
    # A terminal that cannot show a name should not end the command.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Nothing here gains from BLAS threads, which would spin beside ours and break --threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a great many objects that last. Searching them for cycles, then and at exit, costs a tenth of a run.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    sys.exit(status)
