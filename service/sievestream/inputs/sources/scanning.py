"""A cursor in JSON text that is too long to hold."""

import json
import re
from collections.abc import Iterator

from sievestream.model import limits
from sievestream.model.errors import SievestreamError

_DECODER = json.JSONDecoder(parse_int=str, strict=False)
_SPACE = re.compile(r"[\s,:]*")
_IN_STRING = re.compile(r'(?:[^"\\]++|\\.)*+', re.DOTALL)
_LONG = 2**18


class Scanner:
    def __init__(self, name: str, text: Iterator[str]) -> None:
        self.name, self._text = name, text
        self._buffer, self._at, self._ended = "", 0, False
        self._line, self._repeats = 1, 0

    def line(self) -> str:
        """A line's number may become an id, so records that share a line are numbered."""
        self._repeats += 1
        return str(self._line) + (f"#{self._repeats}" if self._repeats > 1 else "")

    def skip(self, pattern: re.Pattern[str] = _SPACE) -> Iterator[str]:
        """What it passes, in pieces."""
        while True:
            gap = match[0] if (match := pattern.match(self._buffer, self._at)) else ""
            self._advance(len(gap))
            self._repeats *= "\n" not in gap
            yield gap
            if self._at < len(self._buffer) or not self._fill():
                return

    def peek(self, size: int = 1) -> str:
        return self._buffer[self._at : self._at + size]

    def value(self, limit: int | None = None) -> str | None:
        """The text of the next one. None, and no move, if it has more bytes than the limit."""
        limit = limit or limits.RECORD_BYTES
        while True:
            try:
                end = _DECODER.raw_decode(self._buffer, self._at)[1]
            except RecursionError:
                raise self._error("this record is nested too deep") from None
            except json.JSONDecodeError as error:
                if len(self._buffer) - self._at > limit:
                    return None
                if self._ended:
                    if re.search("[\udc80-\udcff]", self._buffer[self._at : error.pos]):
                        raise UnicodeError("it is not UTF-8") from None
                    self._advance(error.pos - self._at)
                    raise self._error(f"this is not JSON: {error.msg}") from None
            else:
                piece = self._buffer[self._at : end]
                if 4 * len(piece) > limit and len(piece.encode(errors="replace")) > limit:
                    return None
                # A number may go on in the next block.
                if self._ended or not piece[-1].isdigit() or len(self._buffer) - end > 2:
                    self._advance(len(piece))
                    return piece
            self._fill()

    def back(self, piece: str) -> None:
        """Undo the last `value`."""
        self._at, self._line = self._at - len(piece), self._line - piece.count("\n")

    def members(self) -> Iterator[str | None]:
        """Enter an object or an array. It stops before each value, with its key if it has one."""
        closing = {"{": "}", "[": "]"}[self.peek()]
        self._advance(1)
        while self._next() != closing:
            key = None
            if closing == "}":
                if self.peek() != '"' or (written := self.value()) is None:
                    raise self._error("this is not JSON: a key is missing")
                key = _DECODER.decode(written)
                self._next()
            yield key
        self._advance(1)

    def drop_string(self) -> None:
        if self.peek() != '"':
            raise self._error("this is not JSON")
        self._advance(1)
        while True:
            self._advance(len(m[0]) if (m := _IN_STRING.match(self._buffer, self._at)) else 0)
            if self.peek() == '"':
                return self._advance(1)
            if not self._fill():
                raise EOFError("a string has no end")

    def _next(self) -> str:
        for _ in self.skip():
            pass
        if not self.peek():
            raise EOFError("it has no closing bracket")
        return self.peek()

    def _advance(self, size: int) -> None:
        self._line += self._buffer.count("\n", self._at, self._at + size)
        self._at += size

    def _fill(self) -> bool:
        """A long value doubles what is held, so that it is not parsed anew for every block."""
        blocks = [self._buffer[self._at :]]
        wanted = len(blocks[0]) if len(blocks[0]) > _LONG else 1
        while wanted > 0 and (block := next(self._text, None)) is not None:
            blocks.append(block)
            wanted -= len(block)
        self._buffer, self._at, self._ended = "".join(blocks), 0, wanted > 0
        return len(self._buffer) > len(blocks[0])

    def _error(self, cause: str) -> SievestreamError:
        return SievestreamError(f"{self.name}:{self._line}: {cause}")
