"""Tables written as one JSON object, as by pandas' `to_json`."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sievestream.inputs.mapping import names


class Cells(NamedTuple):
    names: list[str]
    rows: Iterable[Sequence[Any]]


def pandas_table(value: object) -> Cells | None:
    """A table as one object: the orients `split`, `table`, `columns` and `index` of `to_json`."""
    if not isinstance(value, dict) or not isinstance(next(iter(value.values()), 0), dict | list):
        return None
    match value:
        case {"columns": [*columns], "data": [*rows]} if _all(rows, list):
            return Cells(list(map(str, columns)), rows)
        case {"schema": {"fields": list()}, "data": [*records]} if _all(records, dict):
            return _of_records(records)
    inner = list(value.values())
    if not _all(inner, dict) or any(one.keys() != inner[0].keys() for one in inner):
        return None
    by_column = Cells(list(value), ([one[label] for one in inner] for label in inner[0]))
    layouts = [(by_column, list(inner[0])), (_of_records(inner), list(value))]
    layouts = [(cells, labels) for cells, labels in layouts if _are_labels(labels)]
    # Columns by number fit either way round, so the side that is numbered is taken as the rows.
    layouts.sort(key=lambda layout: not all(map(str.isdigit, layout[1])))
    for cells, labels in layouts:
        if all(map(str.isdigit, labels)) or any(
            "text" in names.roles_of(n) or "title" in names.roles_of(n) for n in cells.names
        ):
            return cells
    return None


def _all(values: list[Any], kind: type) -> bool:
    return all(isinstance(value, kind) for value in values)


def _of_records(records: list[dict[str, Any]]) -> Cells:
    keys = list(records[0]) if records else []
    return Cells(keys, (list(map(record.get, keys)) for record in records))


def _are_labels(keys: list[str]) -> bool:
    """Of rows, and not a post's fields or the one or two keys of an envelope."""
    if any(names.roles_of(key) or names.holds_fields(key) for key in keys[:100]):
        return False
    return len(keys) > 2 or (bool(keys) and all(any(map(str.isdigit, key)) for key in keys))
