"""`summarize --assign`: a CSV file that tells each post's story."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence

from sievestream.cli.output_file import OutputFile
from sievestream.inputs.blocks import Block
from sievestream.inputs.spilling import Spool
from sievestream.library.assigning import Assigned
from sievestream.library.record_stream import RecordStream

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
"""How a cell begins that a spreadsheet would work out."""


def _as_text(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell


class Assignments:
    """Stories are known only at the end, and a pipe is read once. So posts wait on disk."""

    def __init__(self, path: str, inputs: Sequence[str]) -> None:
        self._output = OutputFile("--assign", path, inputs)
        self._blocks = Spool()

    def keep(self, block: Block) -> None:
        self._blocks.extend([block])

    def write(self, stream: RecordStream, labels: Mapping[str | None, str | None]) -> None:
        """`labels` are by story."""

        def write_rows(posts: Iterator[Assigned]) -> None:
            for _, item, story in posts:
                writer.writerow([_as_text(item.id), story, _as_text(labels.get(story) or "")])

        try:
            with self._output.writing() as file, stream.assigning(write_rows) as again:
                writer = csv.writer(file)
                writer.writerow(["id", "story", "label"])
                for block in self._blocks:
                    list(again.add_block(block))  # Its bad records have been reported.
        finally:
            self._blocks.close()
