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

from ._settings import SWITCHES, SweepSettings

# A bar appears after this many seconds, and is drawn again at most this often.
DELAY, INTERVAL = 0.5, 0.1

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
    """For a public function to call, so that the warning names its caller's line."""
    for message in messages:
        warnings.warn(in_keywords(message), DriftgridWarning, stacklevel=3)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class Listener:
    """Takes the notes of one call."""

    def __init__(self, quiet: bool) -> None:
        self.warnings: list[str] = []
        self._next_drawing = float("inf") if quiet else time.monotonic() + DELAY
        self._display: Any = None
        self._width = 0

    def __call__(self, kind: str, text: str, share: float) -> None:
        if kind == "warning":
            self.warnings.append(text)
        elif kind == "note":
            if (logger := logging.getLogger("driftgrid")).isEnabledFor(logging.INFO):
                logger.info(in_keywords(text))
        elif time.monotonic() >= self._next_drawing:
            self._next_drawing = time.monotonic() + INTERVAL
            self._draw(text or "sweep", share)

    def _draw(self, task: str, share: float) -> None:
        if _in_notebook():
            from IPython.display import display

            bar = {"text/html": f"{task} <progress value='{share}'></progress> {share:.1%}"}
            self._display = self._display or display(display_id=True)
            (self._display.update if self._width else self._display.display)(bar, raw=True)
            self._width = 1
        elif sys.stderr and sys.stderr.isatty():
            line = f"{task} [{'#' * round(40 * share):40}] {share:6.1%}"
            self._width = len(line)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        try:
            with python_errors():
                yield
        finally:
            if self._display:
                self._display.update({"text/html": ""}, raw=True)
            elif self._width:
                print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
