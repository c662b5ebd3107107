"""Inspects the start of a file: of each of its tables, members or sheets."""

import re
import select
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from io import UnsupportedOperation
from math import inf, isnan
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from msgspec.structs import replace

from sievestream.cli.inspection import findings, repeating
from sievestream.cli.inspection.findings import Inspection, Outcome
from sievestream.inputs.files import File
from sievestream.inputs.records import Report
from sievestream.inputs.sampled import SAMPLE, Sampled
from sievestream.inputs.sources import opening
from sievestream.model.errors import SievestreamError
from sievestream.model.item import Deletion, Item
from sievestream.model.options import Reading

_PARTS = 10
_PIPE_BYTES, _PIPE_SECONDS = 2**25, 5
_ENCODING = re.compile(r"it is not UTF-8, and is read as (\S+)\. ")
_ANNOUNCED = ("taking ", "there is no count of reposts")
"""The notes that the table of fields makes needless."""


class _Part(NamedTuple):
    sampled: Sampled
    outcomes: list[Outcome]
    remarks: list[str]


def inspect(path: str, reading: Reading, encoding: str | None) -> list[Inspection]:
    if path != "-" and not Path(path).exists():
        raise SievestreamError(f"cannot read {path}: there is no such file")
    if opening.is_video(path):
        raise SievestreamError(f"{path} is a video. Each frame is an item, with no fields to find")
    with _rereadable(path) as (file, shown):
        try:
            parts = _read(file, reading, encoding, shown)
        except SievestreamError as error:
            raise SievestreamError(str(error).replace(file, shown)) from None
        if not parts:
            raise SievestreamError(f"there are no records in {shown}")

        @cache
        def reread(options: str, encoding: str | None) -> dict[str, _Part]:
            with suppress(SievestreamError):
                return _read(file, Reading.model_validate_json(options), encoding, shown)
            return {}

        def differing(names: list[str], trial: Reading, encoding: str | None) -> int:
            again = reread(trial.model_dump_json(exclude_unset=True), encoding)
            return sum(
                findings.differences(parts[n].outcomes, again[n].outcomes if n in again else [])
                for n in names
            )

        inspections = [_inspection(name, part, encoding) for name, part in parts.items()]
        for one in inspections:
            tried = repeating.settle(one, reading, partial(differing, [one.name]))
            if differing([name for name in parts if name != one.name], *tried):
                one.remarks.append("its flags would change how other parts of the file are read.")
    return inspections


def _inspection(name: str, part: _Part, encoding: str | None) -> Inspection:
    sampled = part.sampled
    posts, networks = list[Any](sampled.sample), Counter[str]()
    if sampled.reader:
        posts, networks = findings.posts_in(posts, sampled.reader.finder, sampled.reading)
    guessed = (match[1] for remark in part.remarks if (match := _ENCODING.match(remark)))
    return Inspection(
        name,
        sampled.choice,
        part.outcomes,
        findings.used_paths(sampled.choice, posts),
        networks,
        [remark for remark in part.remarks if not remark.startswith(_ANNOUNCED)],
        encoding or next(guessed, None),
    )


def _read(path: str, reading: Reading, encoding: str | None, shown: str) -> dict[str, _Part]:
    """Retweets are not looked up, since their originals can be anywhere in the file."""
    remarks, parts = list[str](), dict[str, _Part]()
    file = File(path, reading, encoding, Report(remarks.append, remarks.append))
    part = None
    for block in file.as_written(first=SAMPLE):
        written = block.prefix.removesuffix(":")
        name = shown + written.removeprefix(opening.shown_name(path))
        if part and name not in parts and len(parts) == _PARTS:
            remarks[:] = [f"only the file's first {_PARTS} parts are shown."]
            break
        part = parts.setdefault(name, _Part(file.parts[written], [], []))
        for row, found, problem in block.records():
            if len(part.outcomes) < SAMPLE:
                plain = [_comparable(one, block.prefix, f"{name}:") for one in found]
                place = f"{name}:{block.numbers[row]}"
                part.outcomes.append(Outcome(place, plain, str(problem) if problem else None))
        part.remarks.extend(remarks)
        remarks.clear()
    if part:
        part.remarks.extend(remarks)
    return parts


def _comparable(one: Item | Deletion, prefix: str, shown: str) -> Item | Deletion:
    """No time is infinity here, since NaN does not equal itself."""
    if isinstance(one, Deletion):
        return one
    name = shown + one.id.removeprefix(prefix) if one.id.startswith(prefix) else one.id
    return replace(one, id=name, time=inf if isnan(one.time) else one.time)


@contextmanager
def _rereadable(path: str) -> Iterator[tuple[str, str]]:
    """The path to open and the name to show. A pipe's start is copied, to try the flags on."""
    if path != "-" and not Path(path).is_fifo():
        yield path, opening.shown_name(path)
        return
    with TemporaryDirectory() as folder, ExitStack() as stack:
        pipe = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
        copy = Path(folder, "stdin" if path == "-" else Path(path).name)
        copy.write_bytes(_start(pipe))
        yield str(copy), opening.shown_name(path)


def _start(pipe: Any) -> bytes:
    """What comes within a few seconds of the first byte. If more follows, only whole lines."""
    data = bytearray(pipe.read1(2**16))
    deadline = time.monotonic() + _PIPE_SECONDS
    while len(data) < _PIPE_BYTES and (left := deadline - time.monotonic()) > 0:
        with suppress(UnsupportedOperation):
            if not select.select([pipe], [], [], left)[0]:
                break
        if not (more := pipe.read1(2**16)):
            return bytes(data)
        data += more
    return bytes(data[: data.rfind(b"\n") + 1] or data)
