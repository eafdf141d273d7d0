"""What the library says, in Python's words and by Python's ways: exceptions, warnings, logging and a progress bar."""

from __future__ import annotations

import contextlib
import logging
import re
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from ._keywords import SweepSettings

SWITCHES = ("log_states", "no_members", "no_report", "force", "resume", "quiet")

# A bar appears after this many seconds, so that a short call shows none.
DELAY = 0.5
# The least seconds between two drawings of a bar. The eye follows no more, and a notebook would be flooded.
INTERVAL = 0.1
# The characters of a bar in a terminal. With its task and its percentage it fits in 80 columns.
BAR_WIDTH = 40

_PHRASES = {
    "`driftgrid models`": "Model.built_in()",
    "`driftgrid check`": "driftgrid.check",
    "`driftgrid sweep --out`": "a sweep with out",
    "the same command": "the same call",
    "--members FILE": "a path as members",
    "--range NAME=LO:HI": "entries in range",
}
_KEYWORDS = SweepSettings.__optional_keys__ | {"subset", "tolerance"}
_WORDS = "auto|gpu|cpu|reference|f64|df64|f32|cdc|kahan|sdc|composition|taylor|rosenbrock|range|period|regime"
_FLAG = re.compile(rf"(?<![\w`/.-])--([a-z-]+)(?: (\w+)(?=:)| ({_WORDS})\b| (-?\d(?:[\d.e+-]*\d)?)\b)?")


class DriftgridWarning(UserWarning):
    """Something to know before trusting the numbers."""


def _keyword(match: re.Match[str]) -> str:
    keyword, name, word, number = match[1].replace("-", "_"), match[2], match[3], match[4]
    if keyword not in _KEYWORDS:
        return match[0]
    if name and keyword in ("set", "grid", "range"):
        return f"{keyword}[{name!r}]"
    if keyword in SWITCHES:
        return f"{keyword}=True{match[0][2 + len(keyword) :]}"
    if word or number:
        return f"{keyword}={number or repr(word)}"
    return keyword + match[0][2 + len(keyword) :]


def in_keywords(message: str) -> str:
    """The message with keywords in place of flags. Lines that quote a model file stay as they are."""
    for phrase, ours in _PHRASES.items():
        message = message.replace(phrase, ours)
    return "\n".join(line if line.startswith("  |") else _FLAG.sub(_keyword, line) for line in message.split("\n"))


@contextlib.contextmanager
def python_errors() -> Iterator[None]:
    try:
        yield
    except (ValueError, RuntimeError) as error:
        if type(error) in (ValueError, RuntimeError):
            error.args = (in_keywords(str(error)),)
        raise


def warn(messages: Iterable[str]) -> None:
    """Only a public function may call this, since each warning names the line that called that function."""
    for message in messages:
        warnings.warn(in_keywords(message), DriftgridWarning, stacklevel=3)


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
            logging.getLogger("driftgrid").info(in_keywords(text))
        elif time.monotonic() >= self._next_drawing:
            self._next_drawing = time.monotonic() + INTERVAL
            self._bar.draw(text or "sweep", share)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Clears the bar when the call ends, however it ends."""
        try:
            with python_errors():
                yield
        finally:
            self._bar.clear()
