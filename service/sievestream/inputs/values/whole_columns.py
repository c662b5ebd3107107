"""Parses a whole column of times or counts at once. None, or a ValueError, if any is unusual."""

import re
from collections.abc import Sequence
from datetime import datetime
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from sievestream.model.chunk import Floats

_EPOCH = datetime.fromisoformat("1970-01-01")
_IN_UTC = re.compile(rb"0000-00-00[T ]00:00:00(\.0{1,6})?Z")
_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


def times(values: Sequence[Any], kinds: set[type], zone: str | None) -> Floats | None:
    if kinds <= {int, float}:
        numbers = np.array(values, float)
        numbers /= 1000 if numbers.min() >= 1e11 else 1
        return numbers if 1e8 <= numbers.min() <= numbers.max() < 1e11 else None
    if kinds not in ({str}, {datetime}):
        return None
    moments = values
    if kinds == {str}:
        found = _in_utc(values)
        if found is not None:
            return found
        moments = msgspec.convert(values, list[datetime])
    zones = set(map(attrgetter("tzinfo"), moments))
    if None not in zones:
        return np.fromiter(map(datetime.timestamp, moments), float, len(moments))
    if len(zones) > 1 or zone:
        return None
    return np.array([(moment - _EPOCH).total_seconds() for moment in moments])


def _in_utc(values: Sequence[str]) -> Floats | None:
    """The commonest form, if all have it. numpy reads it without making an object for each."""
    joined, length = "\n".join([*values, ""]).encode(), len(values[0])
    form = joined[:length].translate(_AS_ZEROS)
    if not _IN_UTC.fullmatch(form) or joined.translate(_AS_ZEROS) != (form + b"\n") * len(values):
        return None
    without_zone = np.frombuffer(joined, f"S{length + 1}").astype(f"S{length - 1}")
    micros = without_zone.astype("datetime64[us]").astype(np.int64)
    # Beyond this a float does not hold every microsecond.
    return micros / 1e6 if np.abs(micros).max() < 2**53 else None


def counts(values: Sequence[Any], kinds: set[type]) -> Floats | None:
    is_digits = kinds == {str} and "".join(values).isdecimal()
    if not (is_digits or kinds <= {int, float}):
        return None
    numbers = np.fromiter(map(float, values) if is_digits else values, float, len(values))
    return numbers if 0 <= numbers.min() <= numbers.max() <= 2**53 else None
