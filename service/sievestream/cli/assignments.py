"""`summarize --assign`: a CSV file that tells each post's story."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from sievestream.inputs.blocks import Block
from sievestream.inputs.spilling import Spool
from sievestream.library.assigning import Assigned
from sievestream.library.record_stream import RecordStream
from sievestream.model.errors import SievestreamError, UsageError

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
"""How a cell begins that a spreadsheet would work out."""


def _as_text(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell


class Assignments:
    """Stories are known only at the end, and a pipe is read once. So posts wait on disk."""

    def __init__(self, path: str, inputs: Sequence[str]) -> None:
        """It fails before anything is read, and leaves an old file as it is until `write`."""
        self._path = Path(path)
        if path == "-":
            raise UsageError("standard output is for the summary. Give --assign a file's name")
        sources = [Path("/dev/stdin" if name == "-" else name) for name in inputs]
        if self._path.is_file() and any(p.exists() and self._path.samefile(p) for p in sources):
            raise UsageError(f"--assign would write over the input {path}. Name another file")
        try:
            self._file = self._path.open("a", encoding="utf-8", errors="replace", newline="")
        except OSError as error:
            raise self._unwritable(error) from None
        self._blocks = Spool()

    def keep(self, block: Block) -> None:
        self._blocks.extend([block])

    def write(self, stream: RecordStream, labels: Mapping[str | None, str | None]) -> None:
        """`labels` are by story."""
        writer = csv.writer(self._file)

        def write_rows(posts: Iterator[Assigned]) -> None:
            for _, item, story in posts:
                writer.writerow([_as_text(item.id), story, _as_text(labels.get(story) or "")])

        try:
            with self._file, stream.assigning(write_rows) as again:
                if self._path.is_file():
                    self._file.truncate(0)
                writer.writerow(["id", "story", "label"])
                for block in self._blocks:
                    list(again.add_block(block))  # Its bad records have been reported.
        except OSError as error:
            raise self._unwritable(error) from None
        finally:
            self._blocks.close()

    def _unwritable(self, error: OSError) -> SievestreamError:
        return SievestreamError(f"cannot write {self._path}: {error.strerror}")
