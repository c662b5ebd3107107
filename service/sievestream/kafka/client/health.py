"""Trouble that only a person can end, as `check`, the log, `/readyz` and the metrics name it.

An obstacle halts some of the work, and makes the process not ready. A notice leaves it ready.
Any thread may report either, and must do so again for as long as it lasts.
"""

import logging
import threading
import time
from collections.abc import Iterable
from enum import IntEnum, StrEnum, auto
from math import inf
from typing import NamedTuple

log = logging.getLogger(__name__)


CUT_OFF_AFTER = 15.0
"""Seconds in which nothing gets through. Kafka replaces a dead broker as a leader sooner."""
_LASTS = 10.0
_LOG_EVERY = 60.0


class Kind(StrEnum):
    """The `kind` label of the metrics and their alerts."""

    KAFKA = auto()
    """Whatever else Kafka refuses."""
    DAMAGED_BATCH = auto()
    OWN_TOPIC = auto()
    """One of the summary's own topics is missing or unfit."""
    STALE = auto()
    """A coordinator cannot know that what it serves is current."""
    CUT_OFF = auto()
    """A worker's records or replies do not get through."""
    UNMATCHED_SOURCES = auto()
    DIFFERING_SOURCES = auto()
    OPEN_TRANSACTION = auto()
    IGNORED_PROPERTY = auto()


class Level(IntEnum):
    NOTE = 0
    """Something could not be checked."""
    WARNING = 1
    """The service works, but less well than it could."""
    FAULT = 2
    """Some part of the work will fail. The service starts, since it may never come to that part."""
    BLOCKER = 3
    """The service would lose state or never work, so it waits for the remedy."""


class Finding(NamedTuple):
    level: Level
    problem: str
    remedy: str = ""
    """Empty if the problem's own text gives it."""
    kind: Kind = Kind.KAFKA

    def __str__(self) -> str:
        return ". ".join(filter(None, (self.problem, self.remedy)))

    @property
    def is_obstacle(self) -> bool:
        return self.level is Level.BLOCKER


class _Times(NamedTuple):
    expires: float
    logged: float


_lock = threading.Lock()
_troubles: dict[Finding, _Times] = {}


def report(obstacle: str, kind: Kind = Kind.KAFKA, *, lasts: float = _LASTS) -> None:
    """It stands for `lasts` seconds. Keep the text the same: each new text is a new obstacle."""
    _keep(Finding(Level.BLOCKER, obstacle, kind=kind), lasts)


def notice(text: str, kind: Kind = Kind.KAFKA, *, lasts: float = _LASTS) -> None:
    """Like `report`, but the process stays ready, and the log has it only once."""
    _keep(Finding(Level.WARNING, text, kind=kind), lasts)


def replace(kind: Kind, found: Iterable[Finding | str], level: Level = Level.WARNING) -> None:
    """For one who knows all the troubles of a kind. They stand until the next call."""
    standing = [Finding(level, str(finding), kind=kind) for finding in found]
    with _lock:
        for trouble in [one for one in _troubles if one.kind is kind and one not in standing]:
            del _troubles[trouble]
    for trouble in standing:
        _keep(trouble, inf)


def stand(kind: Kind, obstacle: str | None) -> None:
    """For a kind that has one obstacle at a time, or none."""
    remedy = "Check the brokers, and the network to them"
    replace(kind, [f"{obstacle}. {remedy}"] if obstacle else [], Level.BLOCKER)


def current() -> list[Finding]:
    now = time.monotonic()
    with _lock:
        # One that has expired is remembered a while, or a slow retry would be logged each time.
        for trouble in [t for t, times in _troubles.items() if now > times.expires + _LOG_EVERY]:
            del _troubles[trouble]
        return [trouble for trouble, times in _troubles.items() if now < times.expires]


def _keep(trouble: Finding, lasts: float) -> None:
    now = time.monotonic()
    with _lock:
        logged = _troubles[trouble].logged if trouble in _troubles else None
        if logged is None or (trouble.is_obstacle and now - logged > _LOG_EVERY):
            logged = now
            log.log(logging.ERROR if trouble.is_obstacle else logging.WARNING, "%s", trouble)
        _troubles[trouble] = _Times(now + lasts, logged)
