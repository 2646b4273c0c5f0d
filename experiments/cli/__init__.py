"""The `wattfair` command."""

import io
import os
import sys

from experiments.cli.commands import app

__all__ = ["main"]


def main() -> None:
    """Exit with 0 when done, 2 for bad input, 3 if a market cannot be cleared, and else 1."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="wattfair")
    except Exception as error:
        if os.environ.get("WATTFAIR_DEBUG"):
            raise
        from experiments.cli import show

        sys.exit(show.failure(error))
