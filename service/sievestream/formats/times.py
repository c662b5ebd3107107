"""Event times."""

from datetime import UTC, datetime

from sievestream import limits
from sievestream.errors import ItemError
from sievestream.formats.quoting import quote


def to_seconds(value: object) -> float:
    """Seconds since the Unix epoch. A time with no zone is UTC."""
    try:
        time = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        time = None
    if isinstance(time, datetime):
        seconds = (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
        if seconds >= limits.EARLIEST:
            return seconds
    raise ItemError(f"created_at is {quote(value)}, not a time such as 2021-07-05T08:22:51Z.")
