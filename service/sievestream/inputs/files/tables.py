"""CSV and TSV."""

import csv
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

from sievestream.inputs import usual_names
from sievestream.inputs.files import encodings
from sievestream.inputs.files.cells import Cells, looks_rounded
from sievestream.inputs.records import Entry, Tell
from sievestream.inputs.unpacking import CONTENT
from sievestream.model import limits
from sievestream.model.errors import ItemError, SievestreamError, quote
from sievestream.model.options import Reading
from sievestream.objectives.text.markup import unescape

_SAMPLE_LINES = 200
_QUOTINGS: list[dict[str, Any]] = [{}, {"escapechar": "\\"}, {"quoting": csv.QUOTE_NONE}]
# How R writes a character that the file's code page lacks.
_SPELLED_OUT = re.compile(r"<U\+((?:000[0-9A-F]|0010)[0-9A-F]{4}|(?!D[89A-F])[0-9A-F]{4})>")
_POSTING_APP = re.compile(r"<a href|Twitter (for|Web)|TweetDeck")


class Header(NamedTuple):
    line: int
    separator: str
    names: list[str]
    chosen: dict[str, str]


def read(name: str, text: Iterator[str], reading: Reading, tell: Tell) -> Iterator[Entry]:
    csv.field_size_limit(max(csv.field_size_limit(), limits.RECORD_BYTES))
    lines = encodings.lines(text)
    sample = list(islice(lines, _SAMPLE_LINES))
    if not "".join(sample).strip('",;\t\n '):
        return
    header = _header(name, sample, reading.paths)
    body = sample[header.line :]
    dialect = _dialect(header, body)
    table = Table(header, [row for row in _rows(body, dialect) if row], tell)
    reader, start = csv.reader(chain(body, lines), **dialect), header.line + 1
    while True:
        place, row = f"{name}:{start}", None
        try:
            if (row := next(reader, None)) is None:
                return
            if "".join(row).strip() and [cell.strip() for cell in row] != header.names:
                yield Entry(place, [table.item(row)])
        except csv.Error as error:
            end = header.line + reader.line_num
            span = f"lines {start} to {end}" if end > start else "this line"
            yield Entry(place, [], None, f"the quotes of {span} do not match: {error}.")
        except ItemError as error:
            raw = header.separator.join(row or ()).encode(errors="surrogateescape")
            yield Entry(place, [], raw, str(error))
        start = header.line + reader.line_num + 1


def _header(name: str, sample: list[str], wanted: Mapping[str, str]) -> Header:
    """The line and the separator that name the most fields. Title rows name fewer."""
    found = []
    for number, line in enumerate(sample[:50], 1):
        for separator in ",\t;|":
            with suppress(csv.Error):
                names = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                names = [cell.strip() for cell in names]
                found.append(Header(number, separator, names, usual_names.choose(names, wanted)))
    if not found:
        raise SievestreamError(f"{name} has lines that are too long for a table")
    best = max(found, key=lambda one: (len(one.chosen), -one.line, len(one.names)))
    seen = ", ".join(map(quote, best.names[:40]))
    for field in wanted.keys() - best.chosen.keys():
        raise SievestreamError(f"{name} has no column {quote(wanted[field])}. It has: {seen}")
    if best.chosen.keys().isdisjoint([*CONTENT, "deleted"]):
        raise SievestreamError(
            f"{name}:{best.line}: no column is named as text is, among {seen}. "
            "Name it with --field text=COLUMN, or add a header row"
        )
    for column in best.chosen.values():
        if best.names.count(column) > 1:
            raise SievestreamError(f"{name} has two columns named {quote(column)}. Rename one")
    return best


def _rows(lines: list[str], dialect: dict[str, Any]) -> list[list[str]]:
    """Up to the first error, which may be the sample's end inside a quoted cell."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(csv.reader(lines, **dialect))
    return rows


def _dialect(header: Header, body: list[str]) -> dict[str, Any]:
    """Quotes are doubled, unless another way reads the sample whole where that does not."""
    base: dict[str, Any] = {"delimiter": header.separator, "skipinitialspace": True, "strict": True}
    for quoting in _QUOTINGS:
        try:
            rows = list(csv.reader(body, **base | quoting))
        except csv.Error as error:
            if "end of data" not in str(error) or len(body) + header.line < _SAMPLE_LINES:
                continue
            rows = _rows(body, base | quoting)
        even = all(len(row) == len(header.names) for row in rows if row)
        if even and ("quoting" not in quoting or header.separator != ","):
            return base | quoting
    return base


class Table:
    def __init__(self, header: Header, sample: list[list[str]], tell: Tell) -> None:
        self._width, self._cells = len(header.names), Cells(tell)
        self._places = {field: header.names.index(name) for field, name in header.chosen.items()}
        chosen = dict(header.chosen)

        def cells(field: str) -> list[str]:
            place = self._places.get(field, self._width)
            return [row[place].strip() for row in sample if place < min(len(row), self._width)]

        if any(map(_POSTING_APP.match, cells("source"))) and chosen["source"].lower() == "source":
            del chosen["source"], self._places["source"]
        plain = list(map(usual_names.plain, header.names))
        self._clock: int | None = None
        if usual_names.plain(chosen.get("created_at", "")) == "date" and "time" in plain:
            self._clock = plain.index("time")
            chosen["created_at"] += f"+{header.names[self._clock]}"
        long_ids = [cell for cell in cells("id") if len(cell) > 15]
        self._cells.ids_are_rounded = len(long_ids) > 1 and all(map(looks_rounded, long_ids))
        self._cells.has_decimal_commas = header.separator == ";" and "," in "".join(cells("weight"))
        tell(usual_names.describe(chosen))

    def item(self, row: list[str]) -> dict[str, Any]:
        needed = max(*self._places.values(), self._clock or 0)
        if len(row) <= needed or "".join(row[self._width :]).strip():
            raise ItemError(f"this row has {len(row)} cells, and the header has {self._width}.")
        values = {field: row[place] for field, place in self._places.items() if row[place]}
        if re.search("[\udc80-\udcff]", "".join(values.values())):
            raise ItemError("this row is not in the same encoding as those before it.")
        if self._clock is not None and ":" not in values.get("created_at", ":"):
            values["created_at"] += f" {row[self._clock]}"
        if text := values.get("text"):
            values["text"] = unescape(_SPELLED_OUT.sub(lambda code: chr(int(code[1], 16)), text))
        return self._cells.typed(values)
