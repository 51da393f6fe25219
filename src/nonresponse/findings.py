"""What an analysis did or noticed, gathered from every layer for the summary."""

import sys
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, TypeVar

from nonresponse.errors import NonresponseWarning

Made = TypeVar("Made")


@dataclass
class Findings:
    """Notes only inform; warnings ask the user to act. Both are whole sentences."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    parts: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The fact and the advice of each message that was given in two parts."""

    def fact(self, message: str) -> str:
        """Without the advice on how to call the package, which is no part of a paper."""
        return self.parts.get(message, (message, ""))[0]


_current: ContextVar[Findings | None] = ContextVar("findings", default=None)


@contextmanager
def collect() -> Iterator[Findings]:
    """Gather the findings made inside the block, holding its warnings back."""
    findings = Findings()
    token = _current.set(findings)
    try:
        yield findings
    finally:
        _current.reset(token)


def note(message: str, advice: str = "") -> None:
    """Record, for the summary, something that was done on the user's behalf."""
    findings, message = _current.get(), _joined(message, advice)
    if findings is not None and message not in findings.notes:
        findings.notes.append(message)


def warn(message: str, advice: str = "") -> None:
    """Record a warning, or outside `collect` issue it from the user's own line of code."""
    findings, message = _current.get(), _joined(message, advice)
    if findings is None:
        warnings.warn(message, NonresponseWarning, stacklevel=_depth_in_package())
    elif message not in findings.warnings:
        findings.warnings.append(message)


def once(cache: dict[Any, Any], key: Hashable, make: Callable[[], Made]) -> Made:
    """What `make` first returned for this key. Its findings are made again each time."""
    if key not in cache:
        with collect() as findings:
            cache[key] = make(), findings
    made, findings = cache[key]
    for record, messages in (note, findings.notes), (warn, findings.warnings):
        for message in messages:
            record(*findings.parts.get(message, (message, "")))
    return made


def _joined(fact: str, advice: str) -> str:
    """Advice in lower case continues the fact's last sentence."""
    if not advice:
        return fact
    message = f"{fact} {advice}" if advice[0].isupper() else f"{fact[:-1]}; {advice}"
    if (findings := _current.get()) is not None:
        findings.parts[message] = fact, advice
    return message


def _depth_in_package() -> int:
    frame: FrameType | None = sys._getframe(1)
    depth = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("nonresponse."):
        frame, depth = frame.f_back, depth + 1
    return depth
