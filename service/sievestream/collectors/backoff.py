"""How long to leave a server alone after it fails or says to wait."""

import asyncio
import random
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

FIRST_SECONDS = 1.0
LONGEST_SECONDS = 60.0
LONGEST_RETRY_AFTER_SECONDS = 3600.0


class Backoff:
    """Doubles with each failure. The jitter keeps clients from all coming back at once."""

    def __init__(self) -> None:
        self._seconds = FIRST_SECONDS

    async def wait(self, at_least: float = 0) -> None:
        seconds = self._seconds * random.uniform(0.5, 1)
        self._seconds = min(2 * self._seconds, LONGEST_SECONDS)
        await asyncio.sleep(max(seconds, at_least))

    def reset(self) -> None:
        self._seconds = FIRST_SECONDS


def retry_after(headers: Mapping[str, str] | None) -> float:
    """The seconds that Retry-After asks for, as a number or a date. 0 if absent or unreadable."""
    value = (headers or {}).get("Retry-After", "").strip()
    try:
        seconds = float(value) if value.replace(".", "", 1).isdigit() else _seconds_until(value)
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), LONGEST_RETRY_AFTER_SECONDS)


def _seconds_until(date: str) -> float:
    moment = parsedate_to_datetime(date)
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
