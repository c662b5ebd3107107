"""What every collector has: an output, filters, and a stored place.

A collector is `async def collect(output, state_dir, ...)`, and runs until it is cancelled. It
stores its place in `state_dir` only after `flush`, so a crash repeats posts but loses none.
"""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import msgspec

from sievestream.model import languages
from sievestream.model.errors import StateError
from sievestream.model.phrases import Phrases

State = TypeVar("State", bound=msgspec.Struct)


class Output(Protocol):
    async def send(self, record: dict[str, Any]) -> None:
        """An item, a deletion or a `deleted_source`. Waits while Kafka is away, to bound memory."""

    async def flush(self) -> None:
        """Returns once all that was sent is acknowledged."""

    def count(self, outcome: str) -> None:
        """For progress and metrics: "skipped", "bad", "error" or "reconnect"."""

    def tried(self, source: str, failure: str | None = None) -> None:
        """That a server or feed has just answered, or why it has not."""

    def warn(self, message: str) -> None:
        """Tells the user. The message may quote a feed, and is made printable."""


class Filters:
    """Which posts the user wants: by language, and by words."""

    def __init__(self, langs: Iterable[str] = (), words: Iterable[str] = ()) -> None:
        self._langs = {_language(tag) for tag in langs}
        self._phrases = Phrases(words)

    def __str__(self) -> str:
        return f"{sorted(self._langs)} {self._phrases.pattern}"

    def accept(self, text: str, tags: object) -> bool:
        if self._langs:
            listed = tags if isinstance(tags, list) else []
            if self._langs.isdisjoint(_language(tag) for tag in listed if isinstance(tag, str)):
                return False
        return not self._phrases.pattern or self._phrases.found_in(text)


def _language(tag: str) -> str:
    return languages.code(tag[:40]) or tag.partition("-")[0].casefold()


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:24]


def replace_file(path: Path, data: bytes) -> None:
    """A crash leaves the old contents or the new, whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}")
    with draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


class StateFile(Generic[State]):
    """What a collector remembers about one address, in a JSON file of its own."""

    def __init__(self, output: Output, folder: Path | None, kind: type[State], key: str) -> None:
        self._output, self._kind = output, kind
        self._path = folder / f"{digest(key)}.json" if folder else None
        self._stored = b""

    def load(self) -> State:
        try:
            if self._path and self._path.exists():
                self._stored = self._path.read_bytes()
                return msgspec.json.decode(self._stored, type=self._kind)
        except (OSError, ValueError, msgspec.DecodeError):
            self._output.warn(f"{self._path} cannot be read, so posts may be repeated or missed.")
        return self._kind()

    async def store(self, state: State) -> None:
        """Flush first: what the state covers is never sent again."""
        data = msgspec.json.encode(state)
        if data == self._stored:
            return
        await self._output.flush()
        if self._path:
            try:
                replace_file(self._path, data)
            except OSError as error:
                raise StateError(f"{self._path} cannot be written: {error.strerror}.") from None
        self._stored = data
