"""The cursor on disk, and beside it the counts of reposts as they were at a stop."""

import hashlib
import os
from pathlib import Path
from typing import Literal

import msgspec

from sievestream.model.errors import StateError


class _Stored(msgspec.Struct):
    version: int
    cursor: int


class Counts(msgspec.Struct):
    version: Literal[1]
    cursor: int
    posts: list[tuple[msgspec.Raw, int]]
    recognised: list[int]
    """The latest events, so that those which are read again are not counted again."""


class CursorFile:
    def __init__(self, folder: Path, following: str) -> None:
        """Collectors that follow different things share a folder, but not a cursor."""
        self._path = folder / f"cursor-{hashlib.sha256(following.encode()).hexdigest()[:16]}.json"
        self._counts = self._path.with_name(self._path.name.replace("cursor", "counts"))

    def read(self) -> int:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=_Stored).cursor
        except FileNotFoundError:
            return 0
        except ValueError:
            raise StateError(f"{self._path} is damaged. Delete it to start from now") from None

    def write(self, cursor: int) -> None:
        _replace(self._path, _Stored(1, cursor))
        self._counts.unlink(missing_ok=True)

    def read_counts(self) -> Counts | None:
        """Those of an earlier cursor are of no use: they may hold posts deleted since."""
        try:
            counts = msgspec.json.decode(self._counts.read_bytes(), type=Counts)
        except FileNotFoundError:
            return None
        except ValueError:
            raise StateError(f"{self._counts} is damaged. Delete it to count afresh") from None
        return counts if counts.cursor == self.read() else None

    def write_counts(self, counts: Counts) -> None:
        _replace(self._counts, counts)


def _replace(path: Path, content: msgspec.Struct) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}")
    with draft.open("wb") as file:
        file.write(msgspec.json.encode(content))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
