"""JSON Lines, arrays, indented objects, and the `tweets.js` of X's archive."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from sievestream.inputs import jsontext, usual_names
from sievestream.inputs.files import encodings
from sievestream.inputs.files.cells import Cells
from sievestream.inputs.records import Entry, Record, Tell, dig
from sievestream.inputs.unpacking import CONTENT, Unpacker
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError
from sievestream.model.options import Reading

_ARCHIVE = re.compile(r"\s*window\.YTD\.[\w.]+\s*=")
_BETWEEN = re.compile(r"[\s,;\[\]]*")
_LINES = (".jsonl", ".ndjson")


def looks_like(opening: str, suffix: str) -> bool:
    if suffix in (*_LINES, ".json") or _ARCHIVE.match(opening):
        return True
    return bool(re.match(r'\s*(\[\s*)*(\{\s*("|$)|\]\s*$)|\s*\[\s*$|.*\n\{"', opening))


def is_lines(opening: str, suffix: str) -> bool:
    """Lines can be read on after a bad one. The other layouts cannot."""
    first, _, rest = opening.strip().partition("\n")
    if first.startswith("["):
        return rest.startswith(("{", "[")) and first.rstrip().endswith("]")
    return (
        not _ARCHIVE.match(opening)
        and first.strip() != "{"
        and (suffix in _LINES or not rest.startswith((" ", "\t")) or first.rstrip().endswith("}"))
    )


def read(
    name: str, text: Iterator[str], by_line: bool, reading: Reading, tell: Tell
) -> Iterator[Entry]:
    records = Records(reading, tell)
    for place, piece in _lines(name, text) if by_line else _values(name, text):
        raw = piece.encode(errors="surrogateescape")
        try:
            items, is_as_written = records.items(jsontext.parse(raw))
        except ItemError as error:
            yield Entry(place, [], raw, str(error))
        else:
            yield Entry(place, items, raw if is_as_written else None)
    records.report_unused()


def _lines(name: str, text: Iterator[str]) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(encodings.lines(text), 1):
        if line.strip("\x1a \t\n"):
            yield f"{name}:{number}", line.removesuffix("\n")


def _values(name: str, text: Iterator[str]) -> Iterator[tuple[str, str]]:
    """The elements of arrays, and values that follow each other, one at a time."""
    decoder, buffer = json.JSONDecoder(parse_int=str, strict=False), next(filter(None, text), "")
    at = match.end() if (match := _ARCHIVE.match(buffer)) else 0
    line, repeats, depth, ended = 1, 0, 0, False
    while True:
        gap = _BETWEEN.match(buffer, at)
        assert gap
        at, line = gap.end(), line + gap[0].count("\n")
        depth += gap[0].count("[") - gap[0].count("]")
        repeats *= "\n" not in gap[0]
        if ended and at == len(buffer):
            if depth > 0:
                raise EOFError("its array has no closing bracket")
            return
        try:
            end = decoder.raw_decode(buffer, at)[1]
        except RecursionError:
            raise SievestreamError(f"{name}:{line}: this record is nested too deep") from None
        except json.JSONDecodeError as error:
            if ended or len(buffer) - at > limits.RECORD_BYTES:
                line += buffer.count("\n", at, error.pos)
                cause = error.msg if ended else f"{error.msg}, or a record is over 4 MiB"
                raise SievestreamError(f"{name}:{line}: this is not JSON: {cause}") from None
            block = next(text, None)
            buffer, at, ended = buffer[at:] + (block or ""), 0, block is None
            continue
        # A place may become an id, so records that share a line are numbered.
        yield f"{name}:{line}" + (f"#{repeats + 1}" if repeats else ""), buffer[at:end]
        at, line, repeats = end, line + buffer.count("\n", at, end), repeats + 1


class Records:
    """A flat record of a file is read as a row of a table is: by usual names and spellings."""

    def __init__(self, reading: Reading, tell: Tell) -> None:
        self._unpacker, self._tell = Unpacker(reading), tell
        self._cells = Cells(tell, verbatim=("id", "source", "text", "url"))
        self._format, self._paths = reading.format, reading.paths
        self._unused = dict(self._paths)
        self._told: set[str] = set()
        self._choose = lru_cache(64)(self._chosen)

    def items(self, record: object) -> tuple[list[Record], bool]:
        """And whether a service with no options would find the same in it."""
        is_default = self._format == "auto" and not self._paths
        if not isinstance(record, dict):
            self._unused = {}
            return self._unpacker.unpack(record), is_default
        if (posts := self._unpacker.native_items(record)) is not None:
            self._unused = {}
            return posts, is_default
        row = {field: record[key] for field, key in self._choose(tuple(record)).items()}
        if isinstance(row.get("source"), dict) and "source" not in record:
            del row["source"]
        for field, path in self._paths.items():
            if (value := dig(record, path)) is not None:
                row[field] = value
                self._unused.pop(field, None)
        if row.keys().isdisjoint([*CONTENT, "deleted"]) and (inner := _wrapped(record)):
            return [item for one in inner for item in self.items(one)[0]], False
        item = self._cells.typed(row)
        same = all(item.get(field) == record.get(field) for field in row)
        return [item], same and is_default

    def _chosen(self, keys: tuple[str, ...]) -> dict[str, str]:
        chosen = usual_names.choose(keys, {}) if self._format == "auto" else {}
        if self._format == "item" or not set(keys).isdisjoint(CONTENT):
            # An item's other fields are ignored, unless they are all the time or weight it has.
            chosen = {
                field: key
                for field, key in chosen.items()
                if field in ("created_at", "retweets") or usual_names.plain(key) == field
            }
            chosen |= {key: key for key in keys if key in Reading.FIELDS}
        renamed = {f: key for f, key in chosen.items() if f != key and f not in self._paths}
        if (
            renamed
            and (news := usual_names.describe(renamed)) not in self._told
            and len(self._told) < 9
        ):
            self._told.add(news)
            self._tell(news)
        return chosen

    def report_unused(self) -> None:
        for field, path in self._unused.items():
            self._tell(f"no record has {path}, so --field {field}={path} did nothing.")


def _wrapped(record: Record) -> list[Any] | None:
    """The records in the likes of {"items": [...]}."""
    lists = [v for v in record.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
    return lists[0] if len(lists) == 1 else None
