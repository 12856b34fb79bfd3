"""The command line. It holds no mathematics."""

import io
import sys

from gridworth._errors import InputError, WorkerError
from gridworth.cli.output import complain
from gridworth.cli.verbs import app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # What goes to a file or a pipe is UTF-8 on every system.
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        app(prog_name="gridworth")
    except InputError as error:
        complain(f"Error: {error}")
        sys.exit(2)
    except WorkerError as error:
        complain(f"Error: {error}")
        sys.exit(1)
    except MemoryError:
        complain("Error: the machine ran out of memory.")
        sys.exit(1)
