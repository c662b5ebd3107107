"""Spans of time as people write them: 250ms, 30s, 15m, 6h, 1d."""

import re
from datetime import timedelta

_SECONDS = {"d": 86400.0, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 0.001}
_WRITTEN = re.compile(r"(\d+(?:\.\d+)?) ?(ms|[smhd])")


def to_seconds(value: object) -> object:
    """Numbers are seconds already, and are left for the model to check."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    if not isinstance(value, str):
        return value
    if value.strip() in ("0", "off"):
        return 0.0 if value.strip() == "0" else None
    if match := _WRITTEN.fullmatch(value.strip()):
        return float(match[1]) * _SECONDS[match[2]]
    raise ValueError("write a duration with its unit, such as 250ms, 30s, 15m, 6h or 1d")


def spell(seconds: float) -> str:
    unit = next(
        (u for u, size in _SECONDS.items() if seconds >= size and seconds % size == 0), "ms"
    )
    return f"{seconds / _SECONDS[unit]:.12g}{unit}"
