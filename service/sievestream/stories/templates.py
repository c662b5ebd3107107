"""Recognises a log, and which of its lines are one message with the blanks filled in."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories.wordings import Ints

_CHARACTERS = 500
_FIXED = re.compile(r"(?!.*(?:[\d/]|\w\.\w)).*[^\W\d_]")
"""A token with letters that is no number, path or host."""
_DATES = "Mon Tue Wed Thu Fri Sat Sun Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
_DATE_WORDS = frozenset(_DATES.split())
_TWEET = re.compile(r"//t\.co/|RT @")
_PROBED = 300
_LOG = 0.4
"""A sample is a log if this share of its posts repeat another, apart from their blanks."""
_REPEATED = 3
"""So many lines make a template, and so many different words in one place make that a blank."""

Frame = tuple[str, ...]
"""A line's tokens, without its blanks."""


def _text(item: Item) -> str:
    """Given keywords take the place of the text."""
    return item.text[:_CHARACTERS] if item.text and item.keywords is None else ""


def _frame(text: str) -> Frame:
    tokens = text.split()
    return tuple([t for t in tokens if t not in _DATE_WORDS and (t.isalpha() or _FIXED.match(t))])


def _is_log(items: Sequence[Item]) -> bool:
    probed = items[:: 1 + len(items) // _PROBED]
    alike = defaultdict(list)
    for item in probed:
        # People's retweets repeat a post too, and each copy can have a short link of its own.
        if not _TWEET.search(text := _text(item)) and (frame := _frame(text)):
            alike[frame].append(item)
    return sum(len(same) for same in alike.values() if _by_program(same)) > _LOG * len(probed)


def _by_program(same: Sequence[Item]) -> bool:
    """Of posts with one frame: whether their blanks differ, or one source repeats a number."""
    if len({item.text for item in same}) > 1:
        return True
    return len({item.source for item in same}) < len(same) and any(map(str.isdigit, _text(same[0])))


def _templates(frames: Sequence[Frame]) -> dict[Frame, int]:
    """A number for each frame. Those that differ only in one word, such as a name, share it."""

    def blanked(frame: Frame) -> list[int]:
        # The first word says what happened, and so does any word of a very short line.
        places = range(1, len(frame)) if len(frame) > 2 else ()
        return [hash((frame[:n], frame[n + 1 :])) for n in places]

    fillings = Counter(key for frame in frames for key in blanked(frame))
    numbers: dict[int | Frame, int] = {}
    found = {}
    for frame in frames:
        key = max(blanked(frame), key=fillings.__getitem__, default=0)
        found[frame] = numbers.setdefault(
            key if fillings[key] >= _REPEATED else frame, len(numbers)
        )
    return found


def find(items: Sequence[Item]) -> tuple[Ints, Floats]:
    """Each post's template or -1, and the share of the template's lines that have its words."""
    if not _is_log(items):
        return np.full(len(items), -1), np.zeros(len(items))
    frames = [_frame(_text(item)) for item in items]
    uses = Counter(frames)
    numbers = _templates(list(uses))
    of = np.array([numbers[frame] for frame in frames])
    lines = np.bincount(of)[of]
    repeated = (lines >= _REPEATED) & np.array(list(map(bool, frames)))
    return np.where(repeated, of, -1), np.array([uses[frame] for frame in frames]) / lines
