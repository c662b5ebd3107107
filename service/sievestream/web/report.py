"""What goes into a report, within the limit on its size."""

import json
import time
from base64 import b64encode
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from pathlib import PurePath
from typing import NamedTuple

from sievestream.model import limits
from sievestream.model.summary import Summary, moment, to_record
from sievestream.protocol.selector import Sampled
from sievestream.web import report_page
from sievestream.web.sample import described

_POSTS_PER_STORY = (100, 50, 20, 10, 5, 2)
"""The first of these that fits is used."""
_NAMED_INPUTS = 4
_RESERVED_BYTES = 4096
"""For the names of the report's parts, and the sentences about what was left out."""


class _Entry(NamedTuple):
    json: bytes
    ids: list[str]
    stories: list[str]
    sampled: Callable[[], Sequence[Sampled]]
    periods: dict[str, object] | None
    is_shortened: bool


def _encoded(value: object) -> bytes:
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return report_page.escaped(text.encode(errors="replace"))


class Report:
    """Room goes first to the newest summaries, then to thumbnails, then to stories' posts."""

    def __init__(self, inputs: Sequence[str], group_by: str | None) -> None:
        """Make it before the input is read, to know the records that are dated by their reading."""
        # A file's folder is not for the report's readers.
        names = ["standard input" if path == "-" else PurePath(path).name for path in inputs]
        if len(names) > _NAMED_INPUTS:
            names[_NAMED_INPUTS - 1 :] = [f"{len(names) - _NAMED_INPUTS + 1:,} other files"]
        self._about = {"inputs": _encoded(names), "group_by": _encoded(group_by)}
        self._started, self._is_dated = moment(time.time()), False
        self._before, self._after = report_page.around_data()
        fixed = (
            len(self._before)
            + len(self._after)
            + sum(map(len, self._about.values()))
            + _RESERVED_BYTES
        )
        self._room = self._whole_room = limits.REPORT_BYTES - fixed
        self._entries: deque[_Entry] = deque()
        self._thumbnails: dict[str, str] = {}
        self._lost_summaries = self._lost_thumbnails = 0

    def add(
        self,
        summary: Summary,
        sampled: Callable[[], Sequence[Sampled]],
        periods: dict[str, object] | None,
    ) -> None:
        """Summaries come oldest first, each with its sample and its table of periods."""
        self._is_dated |= any(pick.created_at < self._started for pick in summary.items)
        # The page shows keywords only in place of a text.
        picks = [p.model_copy(update={"keywords": []}) if p.text else p for p in summary.items]
        summary = summary.model_copy(update={"items": picks, "entered": [], "left": []})
        record = whole = report_page.escaped(summary.model_dump_json().encode())
        room = self._whole_room
        while len(record) >= self._whole_room and room > 1:
            record, room = report_page.escaped(to_record(summary, room)), room // 2
        ids, stories = [pick.id for pick in picks], [pick.story for pick in picks if pick.story]
        self._entries.append(_Entry(record, ids, stories, sampled, periods, record is not whole))
        self._room -= len(record) + 1
        while self._room < 0 and self._entries:
            self._room += len(self._entries.popleft().json) + 1
            self._lost_summaries += 1

    def ids(self) -> set[str]:
        """Of the picks that the report shows."""
        return {item_id for entry in self._entries for item_id in entry.ids}

    def add_thumbnails(self, jpegs: Iterable[tuple[str, bytes]]) -> None:
        """Each comes with its pick's id. Call it after the last summary."""
        for item_id, jpeg in jpegs:
            address = f"data:image/jpeg;base64,{b64encode(jpeg).decode()}"
            if (size := len(_encoded({item_id: address}))) <= self._room:
                self._thumbnails[item_id] = address
                self._room -= size
            else:
                self._lost_thumbnails += 1

    def finish(self) -> tuple[bytes, str | None]:
        """The file, and the sentence in it that says what was left out, if anything was."""
        posts, per_story = self._fitting_posts()
        left_out = self._left_out(per_story)
        parts = {
            **self._about,
            "dated": _encoded(self._is_dated),
            "left_out": _encoded(left_out),
            "summaries": b"[%s]" % b",".join(entry.json for entry in self._entries),
            "posts": b"[%s]" % b",".join(posts),
            "thumbnails": _encoded(self._thumbnails),
        }
        data = b",".join(b'"%s":%s' % (name.encode(), part) for name, part in parts.items())
        return b"%s{%s}%s" % (self._before, data, self._after), left_out

    def _fitting_posts(self) -> tuple[list[bytes], int]:
        """Each summary's posts by story, and the most that one story was allowed."""
        if not any(entry.stories for entry in self._entries):
            return [], _POSTS_PER_STORY[0]
        for most in _POSTS_PER_STORY:
            parts, room = [], self._room
            for entry in self._entries:
                sample = entry.sampled()
                posts = {
                    s: [described(o.post, s) for o in sample if o.story == s][:most]
                    for s in entry.stories
                }
                parts.append(_encoded(posts))
                if (room := room - len(parts[-1]) - 1) < 0:
                    break
            else:
                return parts, most
        return [], 0

    def _left_out(self, per_story: int) -> str | None:
        losses = []
        if self._lost_summaries:
            total = self._lost_summaries + len(self._entries)
            order = "oldest window first, then by the group's name"
            losses.append(f"{self._lost_summaries:,} of {total:,} summaries ({order})")
        if any(entry.is_shortened for entry in self._entries):
            losses.append("vectors, other tellings and the ends of long texts")
        if self._lost_thumbnails:
            total = self._lost_thumbnails + len(self._thumbnails)
            losses.append(f"{self._lost_thumbnails:,} of {total:,} thumbnails")
        if per_story < _POSTS_PER_STORY[0]:
            beyond = f" beyond the first {per_story}" if per_story else ""
            losses.append(f"each story's sampled posts{beyond}")
        if not losses:
            return None
        size = f"{limits.REPORT_BYTES / 1e6:g} MB"
        return f"To stay within {size}, this report leaves out {'; '.join(losses)}."
