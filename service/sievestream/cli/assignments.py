"""`summarize --assign`: a CSV file that tells each post's story."""

import csv
import re
from collections.abc import Iterable, Mapping
from typing import TextIO

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
"""How a cell begins that a spreadsheet would work out."""


def _as_text(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell


def write(
    file: TextIO, posts: Iterable[tuple[str, str | None]], labels: Mapping[str | None, str | None]
) -> None:
    """`posts` are ids with their stories, and `labels` are by story."""
    writer = csv.writer(file)
    writer.writerow(["id", "story", "label"])
    for item_id, story in posts:
        writer.writerow([_as_text(item_id), story, _as_text(labels.get(story) or "")])
