"""One line that says how far a stage has come."""

import sys
import time
from typing import Any

_EVERY = 0.5  # seconds
_displays: dict[int, Any] = {}  # by the number of the notebook's cell


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class _Line(str):
    """Shows without quotes."""

    __repr__ = str.__str__


def _show_in_notebook(line: str) -> bool:
    """If this is one. All stages of a cell share one line, which they update."""
    ipython: Any = sys.modules.get("IPython")
    shell = ipython and ipython.get_ipython()
    if not hasattr(shell, "kernel"):
        return False
    if shell.execution_count in _displays:
        _displays[shell.execution_count].update(_Line(line))
    else:
        _displays.clear()
        _displays[shell.execution_count] = ipython.display.display(_Line(line), display_id=True)
    return True


class Progress:
    """It rewrites its line, and stays silent for the first ``after`` seconds."""

    def __init__(self, stage: str, total: int, after: float) -> None:
        self.stage, self.total, self.after = stage, total, after
        self.done, self.line, self.printed = 0, "", False
        self.start = self.shown = time.monotonic()
        self.first: tuple[float, int] | None = None

    def advance(self, count: int, note: str = "") -> None:
        now, self.done = time.monotonic(), self.done + count
        if count and not self.first:  # starting is slow, so the pace counts from here
            self.first = now, self.done
        if self.first and self.done > self.first[1] and not note:
            pace = (now - self.first[0]) / (self.done - self.first[1])
            note = f"about {_duration(pace * (self.total - self.done))} left"
        # A log keeps every rewriting, so there they grow rarer.
        is_log = self.printed and not sys.stdout.isatty()
        if now - self.shown >= max(_EVERY, is_log * (now - self.start) / 10) or not self.line:
            self._show(note or "starting")

    def _show(self, note: str) -> None:
        self.shown = time.monotonic()
        line = f"{self.stage}: {100 * self.done // self.total}%, {note}"
        if self.shown - self.start >= self.after and line != self.line:
            self.printed = not _show_in_notebook(line)
            if self.printed:
                print(f"\r{line:{len(self.line)}}", end="", flush=True)
            self.line = line

    def close(self) -> None:
        taken = _duration(time.monotonic() - self.start)
        self._show(f"in {taken}" if self.done == self.total else f"stopped after {taken}")
        if self.printed:
            print(flush=True)
