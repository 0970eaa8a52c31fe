"""What the report is doing, on standard error: one line that is rewritten on a terminal, and few in a log."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_EVERY_S = 5
_CLEAR_LINE = "\r\x1b[K"


@contextmanager
def showing_steps() -> Iterator[Callable[[str], None]]:
    logged_at = time.monotonic()

    def show(step: str) -> None:
        nonlocal logged_at
        text = f"making the report: {step}"
        if sys.stderr.isatty():
            print(
                _CLEAR_LINE + text[: shutil.get_terminal_size().columns - 1],
                end="",
                file=sys.stderr,
                flush=True,
            )
        elif time.monotonic() - logged_at > _LOG_EVERY_S:
            logged_at = time.monotonic()
            print(text, file=sys.stderr)

    try:
        yield show
    finally:
        if sys.stderr.isatty():
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
