"""The entry point: arguments in, exit status out, and no traceback for a user's mistake."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence

from iqcpep.base.errors import SolverError
from iqcpep.cli import parser


def _say(kind: str, message: object) -> None:
    print(f"iqcpep: {kind}: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = parser.build().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # formulas must not fail on a legacy code page
            stream.reconfigure(errors="backslashreplace")
    try:
        from iqcpep.cli import report

        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            return report.run(options)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except SolverError as error:
        _say("error", error)
        return 1
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 2
    except (ValueError, TypeError, OverflowError, MemoryError, ImportError) as error:
        _say("error", error)
        return 2
