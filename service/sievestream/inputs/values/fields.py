"""Checks for the single fields of an item. Each returns the value as an `Item` holds it."""

from contextlib import suppress
from datetime import date
from decimal import Decimal
from numbers import Integral, Real

import numpy as np

from sievestream.model import limits
from sievestream.model.errors import ItemError, Option, Remark, quote


class Seconds(float):
    """A time that has been parsed already, as seconds since the Unix epoch."""


def text(name: str, value: object) -> str:
    if isinstance(value, ItemError):
        raise value  # It stands for a post or a cell that could not be read.
    if not isinstance(value, str):
        raise ItemError(f"{name} is {quote(value)}, not text.")
    if not value.isascii():
        try:
            value.encode()
        except UnicodeEncodeError:
            raise ItemError(f"{name} holds a lone surrogate, which is not Unicode text.") from None
    if len(value) > limits.RECORD_BYTES:
        raise ItemError(f"{name} is longer than the limit of {limits.RECORD_BYTES:,} characters.")
    return str(value)


def label(name: str, value: object) -> str:
    """An id or a source: text or an integer, kept as text."""
    if not isinstance(value, str):
        if isinstance(value, bool) or not isinstance(value, Integral) or abs(int(value)) > 2**256:
            raise ItemError(f"{name} is {quote(value)}, not text or an integer.")
        return str(value)
    if not 0 < len(value) <= limits.ID_LENGTH:
        raise ItemError(f"{name} has {len(value):,} characters, not 1 to {limits.ID_LENGTH}.")
    return text(name, value)


def group(value: object) -> str | None:
    """A table's 3.0 is 3, and its NaN or empty cell is no value."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating | Decimal):
        return None if value != value else str(value).removesuffix(".0")
    if isinstance(value, date):
        return value.isoformat()
    if value is None or (isinstance(value, str) and not value):
        return None
    try:
        return label("", value)
    except ItemError as error:
        raise ItemError(Remark("the value of ", Option("group_by"), error)) from None


def truth(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ItemError(f"{name} is {quote(value)}, not true or false.")
    return bool(value)


def amount(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | Real | Decimal):
        raise ItemError(f"{name} is {quote(value)}, not a number.")
    if value != value or value < 0 or not value <= limits.WEIGHT:
        raise ItemError(f"{name} is {quote(value)}, not a number from 0 to {limits.WEIGHT:g}.")
    return float(value)


def keywords(value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple):
        raise ItemError(f"keywords is {quote(value)}, not a list of words.")
    if len(value) > limits.KEYWORDS:
        raise ItemError(f"it has {len(value):,} keywords, and the limit is {limits.KEYWORDS:,}.")
    with suppress(TypeError, UnicodeEncodeError):
        if len("".join(value).encode()) <= limits.RECORD_BYTES and {*map(type, value)} <= {str}:
            return tuple(dict.fromkeys(value))
    return tuple(dict.fromkeys(text("a keyword", word) for word in value))


def vector(value: object) -> bytes:
    if isinstance(value, np.ndarray):
        numeric = value.ndim == 1 and value.dtype.kind in "fiu"
    else:
        kinds = set(map(type, value)) if isinstance(value, list | tuple) else set()
        numeric = bool not in kinds and all(issubclass(kind, Real) for kind in kinds)
    if not numeric or not isinstance(value, list | tuple | np.ndarray):
        raise ItemError(f"vector is {quote(value)}, not a list of numbers.")
    if not 0 < len(value) <= limits.DIMENSIONS:
        raise ItemError(f"vector has {len(value):,} numbers, not 1 to {limits.DIMENSIONS:,}.")
    try:
        numbers = np.asarray(value, "<f8")
    except OverflowError:
        numbers = np.array([np.inf])
    if not np.abs(numbers).max() <= limits.COORDINATE:
        raise ItemError(f"vector holds a number that is not finite or over {limits.COORDINATE:g}.")
    return numbers.tobytes()
