"""The cursor on disk."""

import hashlib
import os
from pathlib import Path

import msgspec

from sievestream.model.errors import StateError


class _Stored(msgspec.Struct):
    version: int
    cursor: int


class CursorFile:
    def __init__(self, folder: Path, following: str) -> None:
        """Collectors that follow different things share a folder, but not a cursor."""
        self._path = folder / f"cursor-{hashlib.sha256(following.encode()).hexdigest()[:16]}.json"

    def read(self) -> int:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=_Stored).cursor
        except FileNotFoundError:
            return 0
        except ValueError:
            raise StateError(f"{self._path} is damaged. Delete it to start from now") from None

    def write(self, cursor: int) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._path.with_suffix(f".{os.getpid()}")
        with draft.open("wb") as file:
            file.write(msgspec.json.encode(_Stored(1, cursor)))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
