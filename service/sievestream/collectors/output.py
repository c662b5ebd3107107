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
    """Which posts the user wants. `accept` goes by language and by words."""

    def __init__(
        self,
        langs: Iterable[str] = (),
        words: Iterable[str] = (),
        no_replies: bool = False,
        no_bots: bool = False,
    ) -> None:
        self.no_replies, self.no_bots = no_replies, no_bots
        self._langs = {_language(tag) for tag in langs}
        self._phrases = Phrases(words)
        self.are_set = bool(self._langs or self._phrases.pattern or no_replies or no_bots)

    def __str__(self) -> str:
        """The names of stored places depend on it."""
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


def read_state(path: Path | None, kind: type[State]) -> State | None:
    """None if nothing is stored, as without a `path`."""
    if not (path and path.exists()):
        return None
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except (OSError, ValueError) as error:
        raise StateError(f"{path} cannot be read ({error}). Delete it to start afresh") from None


def write_state(path: Path | None, state: msgspec.Struct) -> None:
    """A crash leaves the old contents or the new, whole."""
    if not path:
        return
    draft = path.with_suffix(f".{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.write(msgspec.json.encode(state))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise StateError(f"{path} cannot be written: {error.strerror}.") from None


class StateFile(Generic[State]):
    """What a collector remembers about one address, in a JSON file of its own."""

    def __init__(self, output: Output, folder: Path | None, kind: type[State], key: str) -> None:
        self._output, self._kind = output, kind
        self._path = folder and folder / f"{digest(key)}.json"
        self._stored = b""

    def load(self) -> State:
        try:
            return read_state(self._path, self._kind) or self._kind()
        except StateError:
            self._output.warn(f"{self._path} cannot be read, so posts may be repeated or missed.")
            return self._kind()

    async def store(self, state: State) -> None:
        """Flush first: what the state covers is never sent again."""
        data = msgspec.json.encode(state)
        if data != self._stored:
            await self._output.flush()
            write_state(self._path, state)
            self._stored = data
