"""Passes on what the library says by Python's ways: warnings, logging and a progress bar."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

# A bar appears after this many seconds, so that a short call shows none.
DELAY = 0.5
# The least seconds between two drawings of a bar. The eye follows no more, and a notebook would be flooded.
INTERVAL = 0.1
# The characters of a bar in a terminal. With its task and its percentage it fits in 80 columns.
BAR_WIDTH = 40


class DriftgridWarning(UserWarning):
    """Something to know before trusting the numbers."""


def warn(messages: Iterable[str]) -> None:
    """Only a public function may call this, since each warning names the line that called that function."""
    for message in messages:
        warnings.warn(message, DriftgridWarning, stacklevel=3)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _NotebookBar:
    def __init__(self) -> None:
        self._handle: Any = None

    def draw(self, task: str, share: float) -> None:
        from IPython.display import display

        bar = {"text/html": f"{task} <progress value='{share}'></progress> {share:.1%}"}
        if self._handle is None:
            self._handle = display(display_id=True)
            self._handle.display(bar, raw=True)
        else:
            self._handle.update(bar, raw=True)

    def clear(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/html": ""}, raw=True)


class _TerminalBar:
    def __init__(self) -> None:
        self._drawn_width = 0

    def draw(self, task: str, share: float) -> None:
        if sys.stderr and sys.stderr.isatty():
            filled = "#" * round(BAR_WIDTH * share)
            line = f"{task} [{filled:{BAR_WIDTH}}] {share:6.1%}"
            self._drawn_width = len(line)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._drawn_width:
            blanks = " " * self._drawn_width
            print(f"\r{blanks}\r", end="", file=sys.stderr, flush=True)


class Listener:
    """Takes the notes of one call: it keeps the warnings, logs information, and shows progress."""

    def __init__(self, quiet: bool) -> None:
        self.warnings: list[str] = []
        self._next_drawing = float("inf") if quiet else time.monotonic() + DELAY
        self._bar = _NotebookBar() if _in_notebook() else _TerminalBar()

    def __call__(self, kind: str, text: str, share: float) -> None:
        """For the kind "progress", `text` names the task, and is empty for the sweep itself."""
        if kind == "warning":
            self.warnings.append(text)
        elif kind == "note":
            logging.getLogger("driftgrid").info(text)
        elif time.monotonic() >= self._next_drawing:
            self._next_drawing = time.monotonic() + INTERVAL
            self._bar.draw(text or "sweep", share)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Clears the bar when the call ends, however it ends."""
        try:
            yield
        finally:
            self._bar.clear()
