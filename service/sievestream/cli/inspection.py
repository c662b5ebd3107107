"""What a sample of a file or a topic shows of how it is read, and the flags that say the same."""

import select
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from io import UnsupportedOperation
from itertools import islice
from math import inf, isnan
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from msgspec.structs import replace

from sievestream.inputs import formats, jsontext
from sievestream.inputs.binary_events import BinaryEvent, posts_in
from sievestream.inputs.files import File
from sievestream.inputs.formats.posts import Found
from sievestream.inputs.items import Origin, build
from sievestream.inputs.mapping.choice import Choice
from sievestream.inputs.mapping.mapping import CHECKS, Mapping, reach
from sievestream.inputs.reader import Reader, announce
from sievestream.inputs.records import SILENT, Record, Report, once
from sievestream.inputs.sampled import SAMPLE
from sievestream.inputs.sources import opening
from sievestream.model.deployment import Cluster
from sievestream.model.errors import ItemError, Option, Remark, SievestreamError
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Reading

_ROLES = ("id", "source", "created_at", "title", *Reading.FIELDS[3:], "score")
_PARTS = 10
_PIPE_BYTES, _PIPE_SECONDS = 2**25, 5


@dataclass(frozen=True)
class RecordOutcome:
    """What one record gives. Two readings agree on it if their items and deletions are equal."""

    place: str = field(compare=False)
    found: Sequence[Item | Deletion]
    problem: str | None = field(compare=False)


@dataclass
class Inspection:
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

    @cached_property
    def _posts(self) -> list[tuple[Any, Found]]:
        """Each with the record that holds it."""
        if not self.reader:
            return [(row, Found(row)) for row in self.sample]
        posts = []
        for record in self.sample:
            with suppress(ItemError):
                posts += [(record, post) for post in self.reader.finder.find(record)]
        return posts

    def networks(self) -> Counter[str]:
        """The posts and deletions in each network's own format."""
        known = [(record, post) for record, post in self._posts if post.known is not None]
        names = (_network(record, post.written, self.given) for record, post in known)
        return Counter(filter(None, names))

    @cached_property
    def paths(self) -> dict[str, list[str]]:
        """By role, the mapping's paths. A fallback counts only if some post has its value there."""
        if not self.choice:
            return {}
        mapping, used = self.choice.mapping, {}
        posts = [post.written for _, post in self._posts if post.known is None]
        for role, paths in mapping.paths.items():
            taken = {_path_taken(mapping, role, post) for post in posts if len(paths) > 1}
            used[role] = [path for path in paths if path in taken] or [paths[0]]
        return used

    @cached_property
    def options(self) -> dict[str, Any]:
        """The mapping as options of a `Reading`, with those that were given."""
        fields, options = {}, self.given.model_dump(exclude={"field"}, exclude_defaults=True)
        if self.choice:
            for role in filter(self._has_flag, _ROLES):
                if role in self.paths or role in self.choice.ruled_out:
                    fields[role] = "|".join(self.paths.get(role, "-"))
            for name in ("markup", "date_order", "timezone", "language"):
                options[name] = getattr(self.choice.mapping, name)
        paths = [f"{role}={path}" for role, path in (fields | self.given.paths).items()]
        return {"field": paths} | {name: value for name, value in options.items() if value}

    def _has_flag(self, role: str) -> bool:
        if role == "created_at":
            # A worker has no sample in which to find the clock and the zone of a day.
            is_file = self.differing_without_flags is None
            return is_file or self.paths.keys().isdisjoint(("clock", "zone"))
        # With a flag, a page that has a title or a text of its own would be taken for a post.
        tops = [self.paths[one][0] for one in ("title", "text") if one in self.paths]
        pages = (r for r, post in self._posts if isinstance(r, dict) and post.written != r)
        return role not in ("title", "text") or not any(reach(p, t) for p in pages for t in tops)

    def differences(self, others: list[RecordOutcome]) -> int:
        """How many of the records are read otherwise, or not at all."""
        return len(self.outcomes) - sum(a == b for a, b in zip(self.outcomes, others, strict=False))


def _network(record: object, post: Record, reading: Reading) -> str | None:
    if reading.format in formats.READERS:
        return reading.format
    # A post cut out of its page or event may no longer bear its network's marks.
    for is_forced, written in (False, post), (False, record), (True, post):
        for name, (read, _) in formats.READERS.items():
            with suppress(ItemError):
                if isinstance(written, dict) and read(written, is_forced) is not None:
                    return name
    return None


def _path_taken(mapping: Mapping, role: str, post: Record) -> str | None:
    for path in mapping.paths[role]:
        value = reach(post, path)
        with suppress(ItemError):
            if value is not None and role in CHECKS:
                value = mapping.parse(role, path, value, post)
                if value is not None:
                    CHECKS[role](value)
            if value is not None:
                return path
    return None


def of_topic(topic: str, reading: Reading, cluster: Cluster) -> Inspection:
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
    one.differing = one.differences(read(Reader(Reading.checked(one.options), SILENT)))
    return one


def of_file(path: str, reading: Reading, encoding: str | None) -> list[Inspection]:
    """The start of each of its tables, members or sheets. The flags of each are tried on all."""
    if path != "-" and not Path(path).exists():
        raise SievestreamError(f"cannot read {path}: there is no such file")
    if opening.is_video(path):
        raise SievestreamError(f"{path} is a video. Each frame is an item, with no fields to find")
    shown = opening.shown_name(path)
    with _rereadable(path) as file:
        try:
            parts = _read(file, reading, encoding, shown)
        except SievestreamError as error:
            raise SievestreamError(str(error).replace(file, shown)) from None
        if not parts:
            raise SievestreamError(f"there are no records in {shown}")
        for one in parts.values():
            again = defaultdict[str, list[RecordOutcome]](list)
            with suppress(SievestreamError):
                tried = _read(file, Reading.checked(one.options), one.encoding, shown)
                again |= {name: part.outcomes for name, part in tried.items()}
            differing = {name: part.differences(again[name]) for name, part in parts.items()}
            one.differing = differing.pop(one.name)
            if any(differing.values()):
                one.remarks.append("its flags would change how other parts of the file are read.")
    return list(parts.values())


def _read(path: str, reading: Reading, encoding: str | None, shown: str) -> dict[str, Inspection]:
    """Retweets are not looked up, since their originals can be anywhere in the file."""
    remarks, parts = list[str](), dict[str, Inspection]()
    file = File(path, reading, encoding, Report(remarks.append, remarks.append))
    part = None
    for block in file.as_written(first=SAMPLE):
        written = block.prefix.removesuffix(":")
        name = shown + written.removeprefix(opening.shown_name(path))
        if name not in parts:
            if len(parts) == _PARTS:
                remarks[:] = [f"only the file's first {_PARTS} parts are shown."]
                break
            sampled = file.parts[written]
            parts[name] = Inspection(name, reading, sampled.choice, sampled.sample, sampled.reader)
        part = parts[name]
        for row, found, problem in islice(block.records(), SAMPLE - len(part.outcomes)):
            plain = [_comparable(one, block.prefix, f"{name}:") for one in found]
            place = f"{name}:{block.numbers[row]}"
            part.outcomes.append(RecordOutcome(place, plain, str(problem) if problem else None))
        part.remarks += remarks
        remarks.clear()
    if part:
        part.remarks += remarks
    for part in parts.values():
        part.encoding = encoding or _guessed_encoding(part.remarks)
        if part.choice:
            # The table of fields says what these notes do.
            notes: list[str] = []
            announce(part.choice, Report(notes.append, SILENT.warn))
            part.remarks = [remark for remark in part.remarks if remark not in notes]
            part.remarks += part.choice.unused
    return parts


def _guessed_encoding(remarks: list[str]) -> str | None:
    for part in Remark(*remarks).parts:
        if isinstance(part, Option) and part.name == "encoding" and part.guessed:
            return part.guessed
    return None


def _comparable(one: Item | Deletion, prefix: str, shown: str) -> Item | Deletion:
    """No time is infinity here, since NaN does not equal itself."""
    if isinstance(one, Deletion):
        return one
    name = shown + one.id.removeprefix(prefix) if one.id.startswith(prefix) else one.id
    return replace(one, id=name, time=inf if isnan(one.time) else one.time)


@contextmanager
def _rereadable(path: str) -> Iterator[str]:
    """The path to open. A pipe's start is copied, to try the flags on."""
    if path != "-" and not Path(path).is_fifo():
        yield path
        return
    with TemporaryDirectory() as folder, ExitStack() as stack:
        pipe = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
        copy = Path(folder, "stdin" if path == "-" else Path(path).name)
        copy.write_bytes(_start(pipe))
        yield str(copy)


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
