"""The labels that authors put on their own profiles, as far as the stream has shown them."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sievestream.model.errors import StateError

SIGNED_IN_ONLY, BOT = "!no-unauthenticated", "bot"


class Profiles:
    """They are in SQLite, because they grow without limit and none may be forgotten."""

    def __init__(self, folder: Path | None = None) -> None:
        # The number is the format's. SQLite takes an empty name for a temporary file.
        self._path = folder / "profiles-1.sqlite" if folder else ""
        self._unstored: dict[str, str | None] = {}
        self._database: sqlite3.Connection | None = None

    def label(self, did: str) -> str | None:
        if did in self._unstored:
            return self._unstored[did]
        if not (self._database or (isinstance(self._path, Path) and self._path.exists())):
            return None
        with self._opened() as database:
            row = database.execute("SELECT label FROM labels WHERE did = ?", (did,)).fetchone()
        return row[0] if row else None

    def update(self, did: str, labels: list[object]) -> None:
        """Only the label that excludes more is kept."""
        label = next((one for one in (SIGNED_IN_ONLY, BOT) if one in labels), None)
        if label != self.label(did):
            self._unstored[did] = label

    def store(self) -> None:
        if self._unstored:
            with self._opened() as database, database:
                database.executemany("REPLACE INTO labels VALUES (?, ?)", self._unstored.items())
            self._unstored.clear()

    def close(self) -> None:
        if self._database:
            self._database.close()

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        try:
            if not self._database:
                self._database = sqlite3.connect(self._path)
                self._database.execute(
                    "CREATE TABLE IF NOT EXISTS labels (did TEXT PRIMARY KEY, label TEXT)"
                )
            yield self._database
        except sqlite3.Error as error:
            raise StateError(
                f"{self._path or 'A temporary file'} cannot be used: {error}"
            ) from None
