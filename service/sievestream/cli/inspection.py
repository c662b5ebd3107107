"""What a sample of a file or a topic shows of how it is read, and the flags that say the same."""

import select
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, field
from io import UnsupportedOperation
from itertools import islice
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import click

from sievestream.cli import flags
from sievestream.inputs import jsontext
from sievestream.inputs.binary_events import BinaryEvent, posts_in
from sievestream.inputs.files import File
from sievestream.inputs.formats.posts import READERS
from sievestream.inputs.items import Origin, build
from sievestream.inputs.mapping.choice import Choice
from sievestream.inputs.mapping.mapping import reach
from sievestream.inputs.reader import Reader
from sievestream.inputs.records import GROUP, SILENT, Report, once
from sievestream.inputs.sampled import SAMPLE
from sievestream.inputs.sources import opening
from sievestream.model.deployment import Cluster
from sievestream.model.errors import ItemError, Option, Remark, SievestreamError
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Reading
from sievestream.model.summary import iso, moment

_ROLES = ("id", "source", "created_at", "title", *Reading.FIELDS[3:], "score")
_PARSING = "markup", "folds_retweets", "date_order", "timezone", "language"
_DEFAULTS = {
    "id": "a record's place is its id",
    "source": "the input's name is the source",
    "created_at": "posts are dated when they arrive",
    "retweets": "all posts weigh 1",
    "text": "none was found. --field text=PATH names it",
}
_STAND_INS = {"retweets": ("weight", "score"), "text": ("title", "keywords", "vector")}
_PARTS, _ITEMS, _PROBLEMS = 10, 5, 3
_PIPE_BYTES, _PIPE_SECONDS = 2**25, 5


class RecordOutcome(NamedTuple):
    place: str
    found: Sequence[Item | Deletion]
    problem: object


@dataclass
class Inspection:
    """Of a topic, or of one table, member or sheet of a file."""

    name: str
    given: Reading
    choice: Choice | None
    sample: Sequence[Any]
    reader: Reader | None
    """None for a table whose rows are the posts."""
    outcomes: list[RecordOutcome] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    encoding: str | None = None
    differing: int = 0
    """The records that are read otherwise with the flags."""
    differing_without_flags: int | None = None
    """Of a topic, the records that a worker reads otherwise with only the options given."""

    def posts(self) -> Iterator[tuple[Any, Any]]:
        """Each post as it was written, after the record that holds it."""
        for record in self.sample:
            with suppress(ItemError):
                found = self.reader.finder.find(record) if self.reader else []
                yield from ((record, post.written) for post in found)

    def options(self) -> dict[str, Any]:
        """The mapping as options of a `Reading`, with those that were given."""
        fields, options = {}, self.given.model_dump(exclude={"field"}, exclude_defaults=True)
        if self.choice:
            paths = self.choice.mapping.paths
            for role in _ROLES:
                if (role in paths or role in self.choice.ruled_out) and self._has_flag(role, paths):
                    fields[role] = "|".join(paths.get(role, "-"))
            for name in ("markup", "date_order", "timezone", "language"):
                options[name] = getattr(self.choice.mapping, name)
        pairs = [f"{role}={path}" for role, path in (fields | self.given.paths).items()]
        return {"field": pairs} | options

    def _has_flag(self, role: str, paths: dict[str, tuple[str, ...]]) -> bool:
        if role == "created_at":
            # A worker has no sample in which to find the clock and the zone of a day.
            is_file = self.differing_without_flags is None
            return is_file or paths.keys().isdisjoint(("clock", "zone"))
        # With a flag, a page that has a title or a text of its own would be taken for a post.
        tops = [paths[one][0] for one in ("title", "text") if one in paths]
        pages = (page for page, post in self.posts() if isinstance(page, dict) and post != page)
        return role not in ("title", "text") or not any(reach(p, t) for p in pages for t in tops)

    def differences(self, others: list[RecordOutcome]) -> int:
        """How many of the records are read otherwise, or not at all."""
        pairs = zip(self.outcomes, others, strict=False)
        # By `repr`, since an undated item's time is NaN, which does not equal itself.
        return len(self.outcomes) - sum(repr(a.found) == repr(b.found) for a, b in pairs)


def _facts(inspection: Inspection) -> dict[str, Any]:
    outcomes, choice = inspection.outcomes, inspection.choice
    items = [one for outcome in outcomes for one in outcome.found if isinstance(one, Item)]
    problems = [f"{one.place}: {one.problem}" for one in outcomes if one.problem]
    networks = (_network(inspection.given.format, *one) for one in inspection.posts())
    fields: dict[str, object] = {}
    parsing = {"encoding": inspection.encoding}
    if choice:
        for role, paths in choice.mapping.paths.items():
            why = "--group-by names it" if role == GROUP else "it has a usual name"
            fields[role.lstrip("_")] = {"paths": paths, "why": choice.reasons.get(role, why)}
        for role, default in _DEFAULTS.items():
            if fields.keys().isdisjoint((role, *_STAND_INS.get(role, ()))):
                fields[role] = {"paths": [], "why": default}
        parsing |= {name: getattr(choice.mapping, name) for name in _PARSING}
    return {
        "input": inspection.name,
        "sample": {
            "records": len(outcomes),
            "items": len(items),
            "deletions": sum(len(one.found) for one in outcomes) - len(items),
            "skipped": sum(not (one.found or one.problem) for one in outcomes),
            "rejected": sum(bool(one.problem and not one.found) for one in outcomes),
            "empty": sum(not (one.text or one.keywords or one.packed) for one in items),
        },
        "formats": Counter(filter(None, networks)),
        "fields": fields,
        "parsing": parsing,
        "warnings": list(dict.fromkeys(inspection.remarks)) + problems[:_PROBLEMS],
        "items": list(map(_item, items[:_ITEMS])),
        "flags": flags.typed(inspection.options() | {"encoding": inspection.encoding}),
        "differing_with_flags": inspection.differing,
        "differing_without_flags": inspection.differing_without_flags,
    }


def _item(item: Item) -> dict[str, Any]:
    names = "id", "source", "weight", "text", "url", "lang", "group", "keywords"
    return {name: getattr(item, name) for name in names} | {
        "created_at": iso(moment(item.time)) if isfinite(item.time) else None,
        "dimensions": item.packed and len(item.packed) // 8,
    }


def _network(named: str, record: object, post: object) -> str | None:
    """A post that was cut out of its page or event may no longer bear its network's marks."""
    if named != "auto":
        return named if named in READERS else None
    for written in (post, record):
        for name, read in READERS.items():
            with suppress(ItemError):
                if isinstance(written, dict) and read(written, False) is not None:
                    return name
    return None


def of_topic(topic: str, reading: Reading, cluster: Cluster) -> dict[str, Any]:
    """What a sample's values choose, against what a worker makes of each record."""
    from sievestream.kafka.client.clients import Clients
    from sievestream.kafka.client.topics import Topics
    from sievestream.kafka.commands import topic_sample

    sample = topic_sample.take(Clients(cluster), topic, SAMPLE)
    source = topic.removeprefix(cluster.strip_prefix or Topics(cluster.name).source_prefix)
    now, remarks, parsed = time.time(), list(sample.warnings), []
    for _, value in sample.records:
        with suppress(ItemError):
            if isinstance(value, BinaryEvent):
                parsed.append(value.record)
            elif isinstance(value, bytes):
                parsed.append(jsontext.parse(value))

    def read(reader: Reader) -> list[RecordOutcome]:
        outcomes = []
        for message, value in sample.records:
            place = f"{message.topic()}:{message.partition()}:{message.offset()}"
            stamp = message.timestamp()[1]
            origin = Origin(place, source, stamp / 1000 if stamp >= 0 else now)
            try:
                if isinstance(value, ItemError):
                    raise value
                found, problem = build(posts_in(value, reader), origin, now, reader.reading)
            except ItemError as error:
                found, problem = [], str(error)
            outcomes.append(RecordOutcome(place, found, problem))
        return outcomes

    reader = Reader(reading, once(Report(SILENT.note, remarks.append)), parsed)
    if reader.choice:
        remarks += reader.choice.warnings
    one = Inspection(topic, reading, reader.choice, parsed, reader, read(reader), remarks)
    one.differing_without_flags = one.differences(read(Reader(reading, SILENT)))
    one.differing = one.differences(read(Reader(Reading.checked(one.options()), SILENT)))
    return _facts(one)


def of_file(path: str, reading: Reading, encoding: str | None) -> Iterator[dict[str, Any]]:
    """The start of each of its tables, members or sheets. The flags of each are tried on all."""
    if opening.is_video(path):
        raise SievestreamError(f"{path} is a video. Each frame is an item, with no fields to find")
    with _rereadable(path) as file:
        parts = _read(file, reading, encoding)
        if not parts:
            raise SievestreamError(f"there are no records in {file}")
        for one in parts.values():
            again = {}
            with suppress(SievestreamError):
                tried = _read(file, Reading.checked(one.options()), one.encoding)
                again = {name: part.outcomes for name, part in tried.items()}
            one.differing = one.differences(again.get(one.name, []))
            others = (part for part in parts.values() if part is not one)
            if any(part.differences(again.get(part.name, [])) for part in others):
                one.remarks.append("its flags would change how other parts of the file are read.")
    yield from map(_facts, parts.values())


def _read(path: str, reading: Reading, encoding: str | None) -> dict[str, Inspection]:
    """Retweets are not looked up, since their originals can be anywhere in the file."""
    remarks, parts = list[str](), dict[str, Inspection]()
    file = File(path, reading, encoding, Report(remarks.append, remarks.append))
    part = None
    for block in file.as_written(first=SAMPLE):
        name = block.prefix.removesuffix(":")
        if name not in parts:
            if len(parts) == _PARTS:
                remarks[:] = [f"only the file's first {_PARTS} parts are shown."]
                break
            sampled = file.parts[name]
            parts[name] = Inspection(name, reading, sampled.choice, sampled.sample, sampled.reader)
        part = parts[name]
        for row, found, problem in islice(block.records(), SAMPLE - len(part.outcomes)):
            part.outcomes.append(RecordOutcome(block.place(row), found, problem))
        part.remarks += remarks
        remarks.clear()
    if part:
        part.remarks += remarks
    for part in parts.values():
        named = (one for one in Remark(*part.remarks).parts if isinstance(one, Option))
        part.encoding = encoding or next((o.guessed for o in named if o.name == "encoding"), None)
        if part.choice:
            # The table of fields says what these notes do.
            notes: list[str] = []
            part.choice.announce(Report(notes.append, SILENT.warn))
            part.remarks = [remark for remark in part.remarks if remark not in notes]
            part.remarks += part.choice.unused
    return parts


@contextmanager
def _rereadable(path: str) -> Iterator[str]:
    """The path to open. A pipe's start is copied, under the pipe's name, to try the flags on."""
    if path != "-" and not Path(path).is_fifo():
        yield path
        return
    with click.open_file(path, "rb") as pipe, TemporaryDirectory() as folder, chdir(folder):
        name = Path(opening.shown_name(path)).name
        Path(name).write_bytes(_start(pipe))
        yield name


def _start(pipe: Any) -> bytes:
    """What comes within a few seconds of the first byte. If more follows, only whole lines."""
    data = bytearray(pipe.read1(2**16))
    deadline = time.monotonic() + _PIPE_SECONDS
    while len(data) < _PIPE_BYTES and time.monotonic() < deadline:
        with suppress(UnsupportedOperation):
            if not select.select([pipe], [], [], max(deadline - time.monotonic(), 0))[0]:
                break
        more = pipe.read1(2**16)
        if not more:
            return bytes(data)
        data += more
    return bytes(data[: data.rfind(b"\n") + 1] or data)
