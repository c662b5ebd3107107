"""The files of a command: reading them in turn, with progress and a report of bad records."""

import re
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from sievestream.cli.display import note
from sievestream.inputs.blocks import Block
from sievestream.inputs.files import File
from sievestream.inputs.items import Origin, build
from sievestream.inputs.records import Report
from sievestream.inputs.sources import opening
from sievestream.model.errors import SievestreamError
from sievestream.model.item import Item
from sievestream.model.options import Files, Options, Reading

_SHOWN = 3
"""So many errors of one kind are shown. The others are counted."""
_DETAILS = re.compile(r"""'.*?'|".*?"|\d+""")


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
        self._errors = Counter[str]()
        self._last_errors: dict[str, str] = {}

    def suited(self, options: Options) -> Options:
        """The options for the items that it yields, which are plain whatever the files were."""
        given = options.model_dump(include=options.model_fields_set - {"format", "field", "markup"})
        if self.paths and all(map(opening.holds_vectors, self.paths)):
            given.setdefault("objective", "logdet")
        return Options(**given)

    def read(
        self, *, progress: bool = True, to_publish: bool = False
    ) -> Iterator[tuple[str, Block]]:
        """Each block, with the name of its file as a source."""
        shows = progress and sys.stderr.isatty()
        shown_at = time.monotonic()
        for source, block in self._blocks(to_publish):
            self.records += len(block.numbers)
            if shows and time.monotonic() - shown_at > 0.2:
                shown_at = time.monotonic()
                sys.stderr.write(f"{self.records:,} records\r")
            yield source, block
        if shows:
            sys.stderr.write("\x1b[K")
        for kind, count in self._errors.items():
            if count > _SHOWN:
                note(f"{count - _SHOWN:,} more of that kind, the last at {self._last_errors[kind]}")

    def _blocks(self, to_publish: bool) -> Iterator[tuple[str, Block]]:
        for path in (path for path in self.paths if not opening.is_video(path)):

            def say(remark: str, path: str = path) -> None:
                note(f"{opening.shown_name(path)}: {remark}")

            file = File(path, self.reading, self._encoding, Report(say, say), to_publish=to_publish)
            yield from ((opening.source_name(path), block) for block in file.blocks())
        for frame in self.clips.records() if self.clips else ():
            [item], _ = build([frame], Origin("", "", 0), time.time(), self.reading)
            assert isinstance(item, Item)
            yield item.source, Block("", [item.id], [item], [0], [], [], {})

    def report(self, place: str, problem: object, *, has_counted: bool = False) -> None:
        """A bad record, or a page of which only some posts have counted."""
        self.rejected += not has_counted
        kind = _DETAILS.sub("", str(problem))[:80]
        self._errors[kind] += 1
        self._last_errors[kind] = f"{place}: {problem}"
        if self._errors[kind] <= _SHOWN:
            note(self._last_errors[kind])

    def require_some(self) -> None:
        if self.records and self.rejected == self.records:
            raise SievestreamError("no record could be used")
