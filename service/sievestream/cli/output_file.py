"""A file that a flag of `summarize` names, and that is written once the input has been read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from sievestream.model.errors import SievestreamError, UsageError


class OutputFile:
    def __init__(self, flag: str, path: str, inputs: Sequence[str]) -> None:
        """It fails before anything is read, and leaves an old file as it is until `writing`."""
        self._path = Path(path)
        if path == "-":
            raise UsageError(f"standard output is for the summary. Give {flag} a file's name")
        sources = [Path("/dev/stdin" if name == "-" else name) for name in inputs]
        try:
            if self._path.is_file() and any(p.exists() and self._path.samefile(p) for p in sources):
                raise UsageError(f"{flag} would write over the input {path}. Name another file")
            self._file = self._path.open("a", encoding="utf-8", errors="replace", newline="")
        except OSError as error:
            raise self._unwritable(error) from None

    @contextmanager
    def writing(self) -> Iterator[TextIO]:
        try:
            with self._file:
                if self._path.is_file():
                    self._file.truncate(0)
                yield self._file
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> SievestreamError:
        return SievestreamError(f"cannot write {self._path}: {error.strerror}")
