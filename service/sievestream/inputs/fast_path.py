"""The fast path for JSON items with text: checked in C, and kept as columns.

It accepts only records that `Checker` would accept, and gives the same items. An `Item` is built
only for the few that the filter looks at.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from sievestream.inputs import envelopes, native, usual_names
from sievestream.inputs.items import Checker, Origin
from sievestream.model import limits
from sievestream.model.chunk import Columns
from sievestream.model.options import Reading
from sievestream.objectives.interface import Floats, Mask

_Label = Annotated[str, Meta(min_length=1, max_length=limits.ID_LENGTH)]
_Amount = Annotated[float, Meta(ge=0, le=2**53)]
_MOST_EXTRAS = 64
_GROUPED_BY = (None, "source", "lang")


class Plain(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    id: _Label | Annotated[int, Meta(ge=0, le=2**63 - 1)] | None = None
    source: _Label | None = None
    created_at: Annotated[datetime, Meta(tz=True)] | None = None
    text: str | None = None
    url: str | None = None
    keywords: Annotated[tuple[str, ...], Meta(max_length=limits.KEYWORDS)] | None = None
    retweets: _Amount = 1.0
    weight: _Amount = -1.0
    lang: str | None = None


_BLANK = Plain()


class PlainDecoder:
    def __init__(self) -> None:
        self._extras: list[str] = []
        self._decode = msgspec.json.Decoder(Plain).decode

    @staticmethod
    def suits(checker: Checker) -> bool:
        options, is_textual = checker.options, checker.needs.content == "words"
        is_flat = not options.field and options.group_by in _GROUPED_BY
        return is_textual and options.format in ("auto", "item") and is_flat

    def decode(self, values: Sequence[Any]) -> list[Plain]:
        """A record that is not a plain item comes out with no text."""
        rows: list[Plain] = []
        decoded = map(self._decode, values)
        while len(rows) < len(values):
            try:
                rows.extend(decoded)
            except (msgspec.DecodeError, UnicodeDecodeError, TypeError):
                rows.append(_BLANK)
        if rows and rows[0] is _BLANK:
            self._learn(values[0])
        return rows

    def _learn(self, value: bytes | None) -> None:
        """Fields that are ignored, and hold no nesting to check, need not slow a stream down."""
        with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            names = msgspec.json.decode(
                value or b"", type=dict[str, str | float | bool | list[str] | None]
            )
            fresh = names.keys() - {*Reading.FIELDS, *native.MARKERS, *self._extras}
            fresh = {name for name in fresh - envelopes.MARKERS if not usual_names.matters(name)}
            if fresh and len(self._extras) + len(fresh) <= _MOST_EXTRAS:
                self._extras += sorted(filter(str.isidentifier, fresh))
                rename = {f"extra{n}": name for n, name in enumerate(self._extras)}
                fields: Any = [(n, str | float | bool | list[str] | None, None) for n in rename]
                wider = msgspec.defstruct("Wider", fields, bases=(Plain,), rename=rename)
                self._decode = msgspec.json.Decoder(wider).decode  # type: ignore[assignment]


def columns_of(
    rows: list[Plain], lengths: Floats, origin: Callable[[int], Origin], now: float
) -> tuple[Columns, Mask]:
    """And which rows they are true of. `lengths` are the records' sizes in bytes."""
    usable = lengths <= limits.RECORD_BYTES
    if not all(texts := [row.text for row in rows]):
        usable &= [
            t is not None or row.keywords is not None for t, row in zip(texts, rows, strict=True)
        ]
    ids = [row.id for row in rows]
    try:
        "".join(ids)  # type: ignore[arg-type]
    except TypeError:
        ids = [origin(n).place if i is None and usable[n] else str(i) for n, i in enumerate(ids)]
    dates = [row.created_at for row in rows]
    times = np.array([d.timestamp() if d else origin(n).time for n, d in enumerate(dates)])
    usable &= (times >= limits.EARLIEST) & (times <= now + limits.FUTURE_SECONDS)
    weights = np.array(
        [(r.retweets if r.retweets > 1.0 else 1.0) if r.weight < 0.0 else r.weight for r in rows]
    )
    # A keyword takes at least three bytes of its record, whether it is listed or extracted.
    return Columns(ids, times, weights, lengths // 3 + 1), usable  # type: ignore[arg-type]
