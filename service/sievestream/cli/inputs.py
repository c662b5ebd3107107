"""The files of a command: reading them in turn, with progress and a report of bad records."""

import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from sievestream.cli.display import note, printable
from sievestream.inputs.blocks import Block
from sievestream.inputs.files import File
from sievestream.inputs.items import Origin, build
from sievestream.inputs.records import Report
from sievestream.inputs.sources import opening
from sievestream.model.errors import SievestreamError, quote
from sievestream.model.item import Item
from sievestream.model.options import Files, Options, Reading

_SHOWN, _REPEATS = 20, 3
"""So many errors are shown, and one error so many times. The others are counted."""


def _has_content(item: Item) -> bool:
    return bool(item.packed or (item.text or "").strip())


def _refuse_empty(name: str, file: File) -> None:
    """Keywords can stand in for a text, unless they were only guessed to be an item's."""
    mappings = [part.choice.mapping for part in file.parts.values() if part.choice]
    empty = [p for one in mappings for role in ("title", "text") for p in one.paths.get(role, ())]
    if empty and not any(one.fixed.intersection(one.paths.get("keywords", ())) for one in mappings):
        seen = ", ".join(map(quote, dict.fromkeys(empty)))
        raise SievestreamError(f"{name} has no text to summarise: every record leaves {seen} empty")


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
        self._shown = Counter[str]()
        self._hidden, self._last_hidden = 0, ""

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
        if self._hidden:
            note(f"{self._hidden:,} more of that kind or another, the last at {self._last_hidden}")

    def _blocks(self, to_publish: bool) -> Iterator[tuple[str, Block]]:
        for path in (path for path in self.paths if not opening.is_video(path)):
            yield from ((opening.source_name(path), block) for block in self._of(path, to_publish))
        for frame in self.clips.records() if self.clips else ():
            [item], _ = build([frame], Origin("", "", 0), time.time(), self.reading)
            assert isinstance(item, Item)
            yield item.source, Block("", [item.id], [item], [0], [], [], {})

    def _of(self, path: str, to_publish: bool) -> Iterator[Block]:
        """A file's reading ends with one note. A pipe may never end, so its remarks do not wait."""
        name, remarks = opening.shown_name(path), list[str]()

        def say(remark: str) -> None:
            if path != "-" and Path(path).is_file():
                remarks.append(remark)
            else:
                note(f"{name}: {remark}")

        file = File(path, self.reading, self._encoding, Report(say, say), to_publish=to_publish)
        has_items = has_content = False
        try:
            for block in file.blocks():
                has_items = has_items or bool(block.items)
                has_content = has_content or bool(block.deletions)
                has_content = has_content or any(map(_has_content, block.items))
                yield block
            if has_items and not has_content:
                _refuse_empty(name, file)
        finally:
            if remarks:
                click.echo(
                    "\n  ".join(map(printable, [f"{name}: {remarks[0]}", *remarks[1:]])), err=True
                )

    def report(self, place: str, problem: object, *, has_counted: bool = False) -> None:
        """A bad record, or a page of which only some posts have counted."""
        self.rejected += not has_counted
        if self._shown.total() < _SHOWN and self._shown[str(problem)] < _REPEATS:
            self._shown[str(problem)] += 1
            note(f"{place}: {problem}")
        else:
            self._hidden, self._last_hidden = self._hidden + 1, f"{place}: {problem}"

    def require_some(self) -> None:
        if self.records and self.rejected == self.records:
            raise SievestreamError("no record could be used")
