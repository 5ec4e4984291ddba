"""The progress and the notes of a running job."""

from __future__ import annotations

import sys
import time

from ._errors import warn

_WIDTH = 30


class Watcher:
    """Draws a bar in a terminal or a notebook, and writes a line each half minute to a log."""

    def __init__(self, quiet: bool = False) -> None:
        self._is_live = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._started = time.monotonic()
        self._due = float("inf") if quiet or not sys.stderr else 1.0 if self._is_live else 30.0
        self._drawn = 0
        self.notes: list[tuple[str, str]] = []

    def progress(self, stage: str, done: int, total: int) -> None:
        seconds = time.monotonic() - self._started
        if seconds < self._due:
            return
        self._due = seconds + (0.2 if self._is_live else 30.0)
        filled = _WIDTH * done // max(total, done, 1)
        bar = f" [{'#' * filled:<{_WIDTH}}]" if self._is_live else ""
        line = f"{stage}{bar} {done}/{total}" if total else stage
        line += f", {seconds:.0f} s"
        if self._is_live:
            print(f"\r{line:<{self._drawn}}", end="", file=sys.stderr, flush=True)
            self._drawn = len(line)
        else:
            print(f"progress: {line}", file=sys.stderr, flush=True)

    def note(self, code: str, message: str) -> None:
        self.notes.append((code, message))

    def tell(self) -> None:
        """Give the notes as warnings. That waits until the result is safe, since one may raise."""
        for code, message in self.notes:
            warn(code, message)

    def __enter__(self) -> Watcher:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._drawn:
            print(f"\r{'':<{self._drawn}}\r", end="", file=sys.stderr, flush=True)
