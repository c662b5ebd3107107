"""The files of a command: reading them in turn, with progress and a report of bad records."""

import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from sievestream.cli.terminal import note
from sievestream.errors import SievestreamError
from sievestream.formats import files


class Input:
    def __init__(self, paths: Sequence[str]) -> None:
        for path in paths:
            if path != "-" and not Path(path).exists():
                raise SievestreamError(f"cannot read {path}: there is no such file")
        self.paths = paths
        self.records = 0
        self.rejected = 0
        self._last_reason = ""
        self._unreported = 0

    def read(self, *, progress: bool = True) -> Iterator[tuple[str, files.FileRecord]]:
        """Each record, with the name of its file as a source."""
        shows = progress and sys.stderr.isatty()
        shown_at = time.monotonic()
        for path in self.paths:
            source = files.source_name(path)
            for record in files.read(path):
                self.records += 1
                if shows and self.records % 512 == 0 and time.monotonic() - shown_at > 0.2:
                    shown_at = time.monotonic()
                    sys.stderr.write(f"{self.records:,} records\r")
                yield source, record
        if shows:
            sys.stderr.write("\x1b[K")
        self._catch_up()

    def reject(self, place: str, reason: str) -> None:
        """Report it. A file in which every record fails in one way needs only one line."""
        self.rejected += 1
        if self.rejected == self.records and reason == self._last_reason and self.rejected > 3:
            self._unreported += 1
            return
        self._catch_up()
        self._last_reason = reason
        note(f"{place}: {reason}")

    def _catch_up(self) -> None:
        if self._unreported:
            note(f"The same goes for the next {self._unreported:,} records.")
            self._unreported = 0

    def require_some(self) -> None:
        if self.records and self.rejected == self.records:
            raise SievestreamError("no record could be used")
        if not self.records:
            note(f"There are no records in {', '.join(self.paths)}.")
