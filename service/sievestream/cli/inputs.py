"""The files of a command: reading them in turn, with progress and a report of bad records."""

import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from sievestream.cli.display import note
from sievestream.inputs.records import Entry
from sievestream.inputs.sources import opening
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Files, Options, Reading


class Input:
    def __init__(self, paths: Sequence[str], reading: Reading, files: Files) -> None:
        for path in paths:
            if path != "-" and not Path(path).exists():
                raise SievestreamError(f"cannot read {path}: there is no such file")
        self.paths = paths
        self.reading = reading
        self.records = 0
        self.rejected = 0
        self.clips = None
        if videos := list(filter(opening.is_video, paths)):
            from sievestream.inputs.sources.video import Clips

            self.clips = Clips(videos)
        self._encoding = files.encoding
        self._last_reason = ""
        self._unreported = 0

    def suited(self, options: Options) -> Options:
        """The options for the items that it yields, which are plain whatever the files were."""
        given = options.model_dump(include=options.model_fields_set - {"format", "field"})
        if self.paths and all(map(opening.holds_vectors, self.paths)):
            given.setdefault("objective", "logdet")
        return Options(**given)

    def read(self, *, progress: bool = True) -> Iterator[tuple[str, Entry]]:
        """Each record, with the name of its file as a source."""
        shows = progress and sys.stderr.isatty()
        shown_at = time.monotonic()
        for pair in self._entries():
            self.records += 1
            if shows and self.records % 512 == 0 and time.monotonic() - shown_at > 0.2:
                shown_at = time.monotonic()
                sys.stderr.write(f"{self.records:,} records\r")
            yield pair
        if shows:
            sys.stderr.write("\x1b[K")
        self._catch_up()

    def _entries(self) -> Iterator[tuple[str, Entry]]:
        for path in (path for path in self.paths if not opening.is_video(path)):
            source, count, found = opening.source_name(path), 0, set[str]()
            for entry in opening.read(path, self.reading, self._encoding, note):
                count += 1
                for item in entry.items:
                    found.update(name for name in item.keys() - found if item[name] is not None)
                yield source, entry
            _remark("stdin" if path == "-" else path, count, found)
        if self.clips:
            yield from self.clips.entries()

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


def _remark(name: str, count: int, found: set[str]) -> None:
    if not count:
        note(f"There are no records in {name}.")
    if found.isdisjoint(("text", "keywords")) or "vector" in found:
        return
    if found.isdisjoint(("retweets", "weight")):
        note(f"{name}: no weight was found, so all posts weigh 1. --field retweets=NAME names one.")
    if "created_at" not in found:
        note(
            f"{name}: no time was found, so posts are dated now. --field created_at=NAME names one."
        )
