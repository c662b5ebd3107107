"""Server-sent events, as Mastodon's HTTP stream sends them and as curl saves them."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from sievestream.model import limits


class EventReader:
    def __init__(self) -> None:
        self._name, self._data = "message", list[str]()

    def feed(self, line: str) -> dict[str, Any] | None:
        """An empty line ends an event, which comes back as the WebSocket would have sent it."""
        field, _, value = line.rstrip("\r\n").partition(":")
        if field == "event":
            self._name = value.strip()
        elif field == "data" and sum(map(len, self._data)) <= limits.RECORD_BYTES:
            self._data.append(value.removeprefix(" "))
        elif not line.strip("\r\n"):
            name, data, self._name, self._data = self._name, self._data, "message", []
            return {"event": name, "payload": "\n".join(data), "stream": []} if data else None
        return None


def as_json_lines(lines: Iterable[str]) -> Iterator[str]:
    """A line for each line, so that line numbers hold. The text's end also ends an event."""
    events = EventReader()
    for line in chain(lines, [""]):
        yield f"{json.dumps(event)}\n" if (event := events.feed(line)) else "\n"
