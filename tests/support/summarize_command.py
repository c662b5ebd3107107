"""`summarize` on some bytes, in this process."""

import json
import tempfile
from pathlib import Path
from typing import NamedTuple

from click.testing import CliRunner

from sievestream.cli.main import sievestream
from sievestream.model.errors import SievestreamError


class Read(NamedTuple):
    items: list[dict]
    seen: int
    said: str

    def values(self, *fields):
        return sorted(tuple(item[field] for field in fields) for item in self.items)


def summarized(data, *flags, name="posts"):
    """From standard input, if the name is `-`."""
    data = data.encode() if isinstance(data, str) else data
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(data)
        arguments = ["summarize", "-" if name == "-" else str(path), "--json", *flags]
        result = CliRunner().invoke(sievestream, arguments, input=data)
    if result.exception and not isinstance(result.exception, SievestreamError):
        raise result.exception
    summary = json.loads(result.stdout) if result.stdout else {"items": [], "stats": {"seen": 0}}
    said = result.stderr + str(result.exception or "")
    return Read(summary["items"], summary["stats"]["seen"], said)
