"""What a collector remembers about one address, in a JSON file of its own."""

import hashlib
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from sievestream.collectors.output import Output
from sievestream.model.errors import StateError

State = TypeVar("State", bound=msgspec.Struct)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:24]


class StateFile(Generic[State]):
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
                self._path.parent.mkdir(parents=True, exist_ok=True)
                draft = self._path.with_suffix(".draft")
                draft.write_bytes(data)
                draft.replace(self._path)
            except OSError as error:
                raise StateError(f"{self._path} cannot be written: {error.strerror}.") from None
        self._stored = data
