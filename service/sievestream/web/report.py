"""A report: the live page as one file, with its scripts, its styles and the data that they need."""

import json
import os
import re
import shlex
import time
from base64 import b64encode
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from hashlib import sha256
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import msgspec

from sievestream.model import limits
from sievestream.model.options import Options, spell_duration
from sievestream.model.summary import Pick, Stats, Summary, iso, moment, to_record
from sievestream.protocol.selector import Sampled
from sievestream.web import periods
from sievestream.web.sample import LONGEST_TEXT, described, searched_text

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./([\w.-]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async function|function|const) ([\w$]+))", re.MULTILINE)
_REPLACED = re.compile("<title>.*?</h1>|</header>|<noscript>.*?</noscript>|</body>", re.DOTALL)
"""What a report replaces in the live page."""
_STYLE = re.compile(r'<link rel="stylesheet" [^>]*href="page/([^"]+)"')
_CONTROLS = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
"""Invisible characters, direction overrides, and what cannot be encoded."""
_LONGEST_EXAMPLE = 400
_NAMED_INPUTS = 4
_RESERVED_BYTES = 4096
"""For the names of the report's parts, and the sentences on what it covers and leaves out."""


def filled(title: str, notes: Sequence[str], html: bytes, data: bytes) -> bytes:
    """The file. `data` is the JSON for its scripts, and `html` is shown when scripts are off."""
    page, script = _read("index.html"), _module("main.js", set())
    start, header, notices, content, end = _REPLACED.split(page)
    style = "".join(map(_read, [*_STYLE.findall(page), "report.css"]))
    icon = b64encode(_read("icon.svg").encode()).decode()
    about = "".join(f'<p class="about">{_as_text(note)}</p>' for note in notes)
    return f"""{start}<title>{_as_text(title)}</title>
    <meta http-equiv="Content-Security-Policy" content="default-src 'none'; base-uri 'none';
      form-action 'none'; img-src data:; script-src {_hashed(script)}; style-src {_hashed(style)}">
    <link rel="icon" href="data:image/svg+xml;base64,{icon}">
    <style>{style}</style></head>
    <body class="report"><header><h1>{_as_text(title)}</h1>{header}{about}</header>{notices}
    <noscript>{html.decode()}</noscript>{content}
    <script id="report" type="application/json">{data.decode()}</script>
    <script type="module">{script}</script></body>{end}""".encode()


def _module(name: str, included: set[str]) -> str:
    """A module, after those of its imports that are not yet `included`. Each keeps its scope."""
    if name in included:
        return ""
    included.add(name)
    # One script talks to the service. Another takes its place, and answers from the file.
    source = _read("report.js" if name == "requests.js" else name)
    earlier = "".join(_module(module, included) for _, module in _IMPORT.findall(source))
    exported = ", ".join(export for _, export in _EXPORT.findall(source))
    body = _IMPORT.sub(r'const \1 = globalThis["\2"];', _EXPORT.sub(r"\1", source))
    return f'{earlier}globalThis["{name}"] = (() => {{\n{body}return {{ {exported} }};\n}})();\n'


def _without_scripts(summary: Summary, *, is_dated: bool) -> bytes:
    """A summary as a plain table: its stories by size and everything else, or its items."""
    names = [] if summary.group is None else [summary.group]
    if summary.window and is_dated:
        names.append(f"{iso(summary.window.start)} to {iso(summary.window.end)}")
    if summary.last:
        names.append(f"The last {spell_duration(summary.last)}")
    if summary.muted:
        names.append("A mute is on")
    if summary.objective == "stories":
        head = ["Story", "Posts", "Share"]
        picks = sorted(summary.items, key=lambda pick: -(pick.posts or 0))
        counts = [(pick.label or "Story", _example(pick), pick.posts or 0) for pick in picks]
        counts.append(("Everything else", "", (summary.posts or 0) - sum(c for *_, c in counts)))
        rows = [
            f"<td><b>{_as_text(label)}</b>{example}<td>{posts:,}"
            f"<td>{posts / (summary.posts or 1):.1%}"
            for label, example, posts in counts
        ]
    else:
        head, rows = ["Item"], [f"<td>{_example(pick)}" for pick in summary.items]
    return (
        f'<section class="card"><h2>{_as_text(" · ".join(names) or "The summary")}</h2><table>'
        f"<tr><th>{'<th>'.join(head)}<tr>{'<tr>'.join(rows)}</table></section>\n"
    ).encode()


def _example(pick: Pick) -> str:
    text = pick.text or " ".join(pick.keywords) or pick.id
    if len(text) > _LONGEST_EXAMPLE:
        text = f"{text[:_LONGEST_EXAMPLE]}…"
    return f'<p dir="auto" lang="{escape(pick.lang or "")}">{_as_text(text)}</p>'


def _as_text(text: str) -> str:
    return escape(_CONTROLS.sub("\ufffd", text))


def _read(name: str) -> str:
    return (files("sievestream.web") / "page" / name).read_text(encoding="utf-8")


def _hashed(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"


def _escaped(json: bytes) -> bytes:
    """JSON that can stand in a script element: with no `<`, no text can end the element."""
    return json.replace(b"<", rb"\u003c")


def _encoded(value: object) -> bytes:
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return _escaped(text.encode(errors="replace"))


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _without_folder(word: str) -> str:
    """A file's folder is not for the report's readers."""
    return Path(word).absolute().name if os.access(word, os.F_OK) else word


class _Embedded(NamedTuple):
    json: bytes
    periods: bytes
    html: bytes
    ids: list[str]
    posts: int | None
    sampled: Callable[[], Sequence[Sampled]]

    @property
    def size(self) -> int:
        """With the commas between the parts, and the brackets of an empty sample."""
        return len(self.json) + len(self.periods) + len(self.html) + len(",,[],")


class HtmlReport:
    """Room goes first to the newest summaries, then to thumbnails, then to the samples."""

    def __init__(self, inputs: Sequence[str], options: Options, flags: Sequence[str]) -> None:
        """Make it before the input is read, to know the records that are dated by their reading."""
        names = ["standard input" if path == "-" else _without_folder(path) for path in inputs]
        if len(names) > _NAMED_INPUTS:
            names[_NAMED_INPUTS - 1 :] = [f"{len(names) - _NAMED_INPUTS + 1:,} other files"]
        self._title = "Report on " + " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        typed = shlex.join(map(_without_folder, flags))
        self._made_with = f"Made by sievestream with {typed or 'its default options'}"
        self._options, self._started, self._is_dated = options, time.time(), False
        empty = filled(self._title, [self._made_with], b"", _encoded(options.grouping))
        self._room = self._whole_room = limits.REPORT_BYTES - len(empty) - _RESERVED_BYTES
        self._entries: deque[_Embedded] = deque()
        self._stats: Stats | None = None
        self._lost_summaries = 0
        self._losses: list[str] = []
        """What else is left out."""
        self._has_undated_posts = False
        """Whether a table of periods lacks some posts, because they have no date."""

    def add(
        self, summary: Summary, sampled: Callable[[], Sequence[Sampled]], table: object
    ) -> None:
        """Summaries come oldest first, each with its sample and its table of periods."""
        is_dated = any(pick.created_at < moment(self._started) for pick in summary.items)
        self._is_dated |= is_dated
        self._stats = summary.stats
        # The page shows keywords only in place of a text.
        picks = [p.model_copy(update={"keywords": []}) if p.text else p for p in summary.items]
        summary = summary.model_copy(update={"items": picks, "entered": [], "left": []})
        record = _escaped(summary.model_dump_json().encode())
        html = _without_scripts(summary, is_dated=is_dated)
        ids = [pick.id for pick in picks]
        entry = _Embedded(record, _encoded(table), html, ids, summary.posts, sampled)
        room = self._whole_room
        while entry.size > self._whole_room and room > 1:
            record, room = _escaped(to_record(summary, room)), room // 2
            html = _without_scripts(Summary.model_validate_json(record), is_dated=is_dated)
            entry = entry._replace(json=record, html=html)
            self._losses = ["vectors, other tellings and the ends of long texts"]
        self._entries.append(entry)
        self._room -= entry.size
        while self._room < 0 and self._entries:
            self._room += self._entries.popleft().size
            self._lost_summaries += 1

    def table(
        self,
        summary: Summary,
        span: tuple[float, float],
        times: Callable[[], Iterable[periods.Counted]],
    ) -> dict[str, object] | None:
        """A summary's table of periods, from those of its posts that have a date."""

        def dated() -> Iterator[periods.Counted]:
            return (counted for counted in times() if counted[1] < self._started)

        first, last = span
        if first >= self._started:
            return None
        if last >= self._started:
            last = max(time for _, time, _ in dated())
            self._has_undated_posts = True
        stories = [pick.story for pick in summary.items if pick.story]
        return periods.table(stories, (first, last), dated(), estimated=False)

    def ids(self) -> set[str]:
        """Of the picks that the report shows."""
        return {item_id for entry in self._entries for item_id in entry.ids}

    def finish(self, records: int, jpegs: Mapping[str, bytes]) -> tuple[bytes, str | None]:
        """The file, and its sentence on what was left out, if any. `jpegs` are by pick's id."""
        thumbnails = {}
        for item_id, jpeg in jpegs.items():
            address = f"data:image/jpeg;base64,{b64encode(jpeg).decode()}"
            size = len(_encoded({item_id: address}))
            if size <= self._room:
                thumbnails[item_id] = address
                self._room -= size
        if lost := len(jpegs) - len(thumbnails):
            self._losses.append(f"{lost:,} of {len(jpegs):,} thumbnails")
        samples = [e.sampled() for e in self._entries if self._options.objective == "stories"]
        sampled = sum(map(len, samples))
        kept = self._fitting(samples, longest=None)
        lengths = (len(searched_text(one.post)) for sample in samples for one in sample)
        if sum(map(len, kept)) < sampled and max(lengths) > LONGEST_TEXT:
            self._losses.append("the ends of long sampled posts, which search does not read")
            kept = self._fitting(samples, longest=LONGEST_TEXT)
        if lost := sampled - sum(map(len, kept)):
            which = "from the ends of the largest stories, and of everything else"
            self._losses.append(f"{lost:,} of {sampled:,} sampled posts ({which})")
        if lost := self._lost_summaries:
            which = "oldest window first, then by the group's name"
            self._losses.insert(0, f"{lost:,} of {lost + len(self._entries):,} summaries ({which})")
        left_out = None
        if self._losses:
            limit = f"{limits.REPORT_BYTES / 1e6:g} MB"
            left_out = f"To stay within {limit}, this report leaves out {'; '.join(self._losses)}."
        data = {
            "group_by": msgspec.Raw(_encoded(self._options.grouping)),
            "dated": self._is_dated,
            "started": int(self._started * 1000),
            "summaries": [msgspec.Raw(entry.json) for entry in self._entries],
            "periods": [msgspec.Raw(entry.periods) for entry in self._entries],
            "samples": kept,
            "thumbnails": msgspec.Raw(_encoded(thumbnails)),
        }
        notes = list(filter(None, [self._coverage(records, sampled), self._made_with, left_out]))
        html = b"".join(entry.html for entry in reversed(self._entries))
        return filled(self._title, notes, html, msgspec.json.encode(data)), left_out

    def _fitting(
        self, samples: list[Sequence[Sampled]], *, longest: int | None
    ) -> list[list[msgspec.Raw]]:
        """Each sample's posts. The stories take turns to add their next, until there is no room."""
        taken = Counter[tuple[int, str | None]]()
        turns = []
        for place, sample in enumerate(samples):
            for one in sample:
                taken[place, one.story] += 1
                turns.append((taken[place, one.story], place, one))
        kept: list[list[msgspec.Raw]] = [[] for _ in samples]
        room = self._room
        for _, place, one in sorted(turns, key=lambda turn: turn[0]):
            text = searched_text(one.post)[:longest]
            encoded = _encoded(described(one.post, one.story) | {"text": text})
            room -= len(encoded) + 1
            if room < 0:
                break
            kept[place].append(msgspec.Raw(encoded))
        return kept

    def _coverage(self, records: int, sampled: int) -> str:
        read, stats = f"It read {_counted(records, 'record')}", self._stats
        if not (stats and self._entries):
            return f"{read}, and has no items to show."
        skipped = "skipped as not posts"
        if self._options.words:
            skipped = "without the words, or not posts"
        unused = {skipped: stats.skipped, "unusable": stats.rejected, "too late": stats.late}
        if any(entry.posts is not None for entry in self._entries):
            posts = sum(entry.posts or 0 for entry in self._entries)
            sentences = [f"{read}, and covers {_counted(posts, 'post')}."]
            if 0 < sampled < posts:
                sentences.append(f"All are counted. A sample of {sampled:,} is kept to be read.")
        else:
            sentences = [f"{read}, and chose from {records - sum(unused.values()):,} of them."]
        if any(unused.values()):
            reasons = [f"{count:,} {reason}" for reason, count in unused.items() if count]
            sentences.append(f"Not used: {'; '.join(reasons)}.")
        if self._has_undated_posts:
            sentences.append("Some posts have no date, and are in no period.")
        return " ".join(sentences)
