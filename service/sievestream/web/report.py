"""What goes into a report, within the limit on its size."""

import json
import re
import shlex
import time
from base64 import b64encode
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from graphlib import TopologicalSorter
from hashlib import sha256
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from sievestream.model import durations, limits
from sievestream.model.options import OptionGroup, Options, flag
from sievestream.model.summary import Pick, Stats, Summary, iso, moment, to_record
from sievestream.protocol.selector import Sampled
from sievestream.web import periods
from sievestream.web.sample import described

# The live page as one file, with its scripts, its styles and the data that it would ask for.

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./([\w.-]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async function|function|const) ([\w$]+))", re.MULTILINE)
_OWN_FILE = re.compile(r'^ *<(?:link|script) [^>]*(?:href|src)="[^>]*>(?:</script>)?\n', re.M)
_NO_SCRIPT = re.compile(r"<noscript>.*?</noscript>", re.DOTALL)
_STYLE = re.compile(r'<link rel="stylesheet" [^>]*href="page/([^"]+)"')
_CONTROLS = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
"""Invisible characters, direction overrides, and what cannot be encoded."""
_LONGEST_EXAMPLE = 400
_REPLACED = {"requests.js": "report.js"}
"""The one script that talks to the service, and the one that answers from the file instead."""


def escaped(json: bytes) -> bytes:
    """JSON that can stand in a script element: with no `<`, no text can end the element."""
    return json.replace(b"<", rb"\u003c")


def filled(title: str, notes: Sequence[str], html: bytes, data: bytes) -> bytes:
    """The file. `data` is the JSON for its scripts, and `html` is shown when scripts are off."""
    page = _read("index.html")
    script = _bundled("main.js")
    style = "".join(map(_read, [*_STYLE.findall(page), "report.css"]))
    icon = b64encode(_read("icon.svg").encode()).decode()
    policy = (
        f"default-src 'none'; script-src {_hashed(script)}; style-src {_hashed(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    about = "".join(f'<p class="about">{_as_text(note)}</p>' for note in notes)
    replacements = {
        "<title>sievestream</title>": f"<title>{_as_text(title)}</title>",
        "</head>": (
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
            f'<link rel="icon" href="data:image/svg+xml;base64,{icon}">\n'
            f"<style>{style}</style>\n</head>"
        ),
        "<body>": '<body class="report">',
        "<h1>sievestream</h1>": f"<h1>{_as_text(title)}</h1>",
        "</header>": f"{about}</header>",
        "<noscript></noscript>": f"<noscript>{html.decode()}</noscript>",
        "</body>": (
            f'<script id="report" type="application/json">{data.decode()}</script>\n'
            f'<script type="module">{script}</script>\n</body>'
        ),
    }
    page = _NO_SCRIPT.sub("<noscript></noscript>", _OWN_FILE.sub("", page))
    # In one pass, so that nothing that was put in is searched.
    places = "|".join(map(re.escape, replacements))
    return re.sub(places, lambda found: replacements[found[0]], page).encode()


def without_scripts(summary: Summary, *, is_dated: bool) -> bytes:
    """A summary as a plain table: its stories by size and everything else, or its items."""
    names = [] if summary.group is None else [summary.group]
    if summary.window and is_dated:
        names.append(f"{iso(summary.window.start)} to {iso(summary.window.end)}")
    if summary.last:
        names.append(f"The last {durations.spell(summary.last)}")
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


def _bundled(main: str) -> str:
    """A module and all that it imports as one script. Each keeps a scope of its own."""
    sources, imports, unread = dict[str, str](), dict[str, list[str]](), [main]
    while unread:
        if (name := unread.pop()) not in sources:
            sources[name] = _read(_REPLACED.get(name, name))
            imports[name] = [module for _, module in _IMPORT.findall(sources[name])]
            unread += imports[name]
    order = TopologicalSorter(imports).static_order()
    return "\nconst modules = {};\n" + "".join(_scoped(name, sources[name]) for name in order)


def _scoped(name: str, source: str) -> str:
    def lookup(found: re.Match[str]) -> str:
        return f'const {found[1].replace(" as ", ": ")} = modules["{found[2]}"];'

    exported = ", ".join(export for _, export in _EXPORT.findall(source))
    body = _EXPORT.sub(r"\1", _IMPORT.sub(lookup, source))
    return f'modules["{name}"] = (() => {{\n{body}return {{ {exported} }};\n}})();\n'


_POSTS_PER_STORY = (limits.SAMPLE, 5000, 2000, 1000, 500, 200, 100, 50, 20, 10, 5, 2)
"""If the whole sample does not fit, the first of these that does is used."""
_NAMED_INPUTS = 4
_RESERVED_BYTES = 4096
"""For the names of the report's parts, and the sentences on what it covers and leaves out."""


class _Embedded(NamedTuple):
    json: bytes
    periods: bytes
    html: bytes
    ids: list[str]
    posts: int | None
    sampled: Callable[[], Sequence[Sampled]]
    is_shortened: bool

    @property
    def size(self) -> int:
        return len(self.json) + len(self.periods) + len(self.html) + 2


def _encoded(value: object) -> bytes:
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return escaped(text.encode(errors="replace"))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _named(inputs: Sequence[str]) -> str:
    """A file's folder is not for the report's readers."""
    names = [Path(path).absolute().name for path in inputs if path != "-"]
    if "-" in inputs:
        names.append("standard input")
    if len(names) > _NAMED_INPUTS:
        names[_NAMED_INPUTS - 1 :] = [f"{len(names) - _NAMED_INPUTS + 1:,} other files"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _flags(options: OptionGroup) -> Iterator[str]:
    """Those that differ from their defaults, as they would be typed."""
    for name, value in options.model_dump(exclude_defaults=True).items():
        if isinstance(value, bool):
            yield flag(name if value else f"no_{name}")
        elif isinstance(value, tuple):
            yield from (shlex.join([flag(name), one]) for one in value)
        elif name == "embed" and Path(value).is_dir():
            yield shlex.join([flag(name), _named([value])])
        else:
            yield shlex.join([flag(name), options.spelled(name)])


def _first_of_each(sample: Sequence[Sampled], most: int) -> Iterator[dict[str, str | None]]:
    """The posts in no story count as one more story."""
    taken = Counter[str | None]()
    for one in sample:
        taken[one.story] += 1
        if taken[one.story] <= most:
            yield described(one.post, one.story)


def _whole(sample: Sequence[Sampled]) -> Iterator[dict[str, str | None]]:
    """With all of each text, for the search."""
    for one in sample:
        text = one.post.text or " ".join(one.post.keywords or ())
        yield described(one.post, one.story) | {"text": text}


class HtmlReport:
    """Room goes first to the newest summaries, then to thumbnails, then to the samples."""

    def __init__(self, inputs: Sequence[str], options: Options, *others: OptionGroup) -> None:
        """Make it before the input is read, to know the records that are dated by their reading."""
        self._title, self._options = f"Report on {_named(inputs)}", options
        flags = " ".join(one for group in (options, *others) for one in _flags(group))
        self._made_with = f"Made by sievestream with {flags or 'its default options'}"
        self._started, self._is_dated = time.time(), False
        empty = filled(self._title, [self._made_with], b"", _encoded(options.grouping))
        self._room = self._whole_room = limits.REPORT_BYTES - len(empty) - _RESERVED_BYTES
        self._entries: deque[_Embedded] = deque()
        self._stats: Stats | None = None
        self._thumbnails: dict[str, str] = {}
        self._lost_summaries = self._lost_thumbnails = 0
        self._has_undated_posts = False
        """Whether a table of periods lacks some posts, because they have no date."""

    def add(
        self,
        summary: Summary,
        sampled: Callable[[], Sequence[Sampled]],
        table: dict[str, object] | None,
    ) -> None:
        """Summaries come oldest first, each with its sample and its table of periods."""
        is_dated = any(pick.created_at < moment(self._started) for pick in summary.items)
        self._is_dated |= is_dated
        self._stats = summary.stats
        # The page shows keywords only in place of a text.
        picks = [p.model_copy(update={"keywords": []}) if p.text else p for p in summary.items]
        summary = summary.model_copy(update={"items": picks, "entered": [], "left": []})
        record = escaped(summary.model_dump_json().encode())
        html = without_scripts(summary, is_dated=is_dated)
        ids = [pick.id for pick in picks]
        entry = _Embedded(record, _encoded(table), html, ids, summary.posts, sampled, False)
        room = self._whole_room
        while entry.size > self._whole_room and room > 1:
            record, room = escaped(to_record(summary, room)), room // 2
            html = without_scripts(Summary.model_validate_json(record), is_dated=is_dated)
            entry = entry._replace(json=record, html=html, is_shortened=True)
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

    def add_thumbnails(self, jpegs: Iterable[tuple[str, bytes]]) -> None:
        """Each comes with its pick's id. Call it after the last summary."""
        for item_id, jpeg in jpegs:
            address = f"data:image/jpeg;base64,{b64encode(jpeg).decode()}"
            if (size := len(_encoded({item_id: address}))) <= self._room:
                self._thumbnails[item_id] = address
                self._room -= size
            else:
                self._lost_thumbnails += 1

    def finish(self, records: int) -> tuple[bytes, str | None]:
        """The file, and the sentence in it that says what was left out, if anything was."""
        samples = []
        if self._options.objective == "stories":
            samples = [entry.sampled() for entry in self._entries]
        fitting, lost_posts = self._fitting(samples)
        left_out = self._left_out(lost_posts)
        parts = {
            "group_by": _encoded(self._options.grouping),
            "dated": _encoded(self._is_dated),
            "started": _encoded(int(self._started * 1000)),
            "summaries": b"[%s]" % b",".join(entry.json for entry in self._entries),
            "periods": b"[%s]" % b",".join(entry.periods for entry in self._entries),
            "samples": b"[%s]" % b",".join(fitting),
            "thumbnails": _encoded(self._thumbnails),
        }
        data = b",".join(b'"%s":%s' % (name.encode(), part) for name, part in parts.items())
        coverage = self._coverage(records, sum(map(len, samples)))
        notes = list(filter(None, [coverage, self._made_with, left_out]))
        html = b"".join(entry.html for entry in reversed(self._entries))
        return filled(self._title, notes, html, b"{%s}" % data), left_out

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

    def _fitting(self, samples: list[Sequence[Sampled]]) -> tuple[list[bytes], str | None]:
        """Each summary's sampled posts, and what had to be left out of them."""
        if not samples:
            return [], None
        parts = self._if_fitting(map(_whole, samples))
        if parts is not None:
            return parts, None
        sizes = [n for sample in samples for n in Counter(one.story for one in sample).values()]
        for most in _POSTS_PER_STORY:
            lost = sum(max(size - most, 0) for size in sizes)
            if not lost and most < limits.SAMPLE:
                continue
            parts = self._if_fitting(_first_of_each(sample, most) for sample in samples)
            if parts is not None and not lost:
                return parts, "the ends of long sampled posts, which search does not read"
            if parts is not None:
                return parts, (
                    f"{lost:,} of {sum(sizes):,} sampled posts (those beyond the first {most:,} of "
                    "each story and of everything else) and the ends of long ones, "
                    "which search does not read"
                )
        return [], "all sampled posts, so there is no search"

    def _if_fitting(self, samples: Iterable[Iterable[object]]) -> list[bytes] | None:
        """It stops as soon as the room is used up."""
        parts, room = [], self._room
        for sample in samples:
            posts, room = [], room - len(b"[],")
            for post in map(_encoded, sample):
                posts.append(post)
                room -= len(post) + 1
                if room < 0:
                    return None
            parts.append(b"[%s]" % b",".join(posts))
        return parts if room >= 0 else None

    def _left_out(self, lost_posts: str | None) -> str | None:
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
        if lost_posts:
            losses.append(lost_posts)
        if not losses:
            return None
        size = f"{limits.REPORT_BYTES / 1e6:g} MB"
        return f"To stay within {size}, this report leaves out {'; '.join(losses)}."
