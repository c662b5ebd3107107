"""From bytes to text and lines, and what the start of a text shows it to be."""

import codecs
import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from sievestream.inputs.records import Report
from sievestream.model import limits
from sievestream.model.errors import Option, Remark

_SAMPLE = 2**18
# Those of Windows. Its Central European and Turkish ones are left out: they differ from 1252 in
# so few letters that they would be guessed for Western text.
_CODE_PAGES = "cp1252 cp1251 cp1253 cp1255 cp1256 cp932 gb18030 cp949 big5"
X_ARCHIVE = re.compile(r"^\s*window\.YTD\.[\w.]+\s*=")
JSON_GRID = re.compile(r'\s*\[\s*\[\s*("|-?[0-9]|null|true|false)')
SERVER_EVENTS = re.compile(r"(?:(?::.*)?\r?\n)*event: ?[\w.]+\r?\ndata:|:\)\r?\n")
_JSON = re.compile(r'\s*(\[\s*)*(\{\s*("|$)|\]\s*$)|\s*\[\s*("|$)|.*\n\{"')


def is_json(opening: str, suffix: str) -> bool:
    if suffix in (".json", ".jsonl", ".ndjson"):
        return True
    return any(pattern.match(opening) for pattern in (X_ARCHIVE, JSON_GRID, _JSON))


def marked(head: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or the zero bytes of UTF-16."""
    found = json.detect_encoding(head)
    # Without a mark it goes by the first bytes alone, and many a binary file has a zero there.
    is_unmarked = found.endswith(("-le", "-be"))
    is_binary = is_unmarked and (found == "utf-32-be" or 3 * head[:40].count(0) < len(head[:40]))
    return None if is_binary or found == "utf-8" else found


def decode(blocks: Iterator[bytes], encoding: str | None, report: Report) -> Iterator[str]:
    """Every line end becomes \\n. A byte that does not fit becomes a lone surrogate."""
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    if encoding is None:
        for block in blocks:
            if not block.isascii():
                while len(block) < _SAMPLE and (more := next(blocks, b"")):
                    block += more
                encoding = "utf-8" if _is_utf8(block) else _code_page(block, report)
                blocks = chain([block], blocks)
                break
            yield newlines.decode(block.decode())
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("surrogateescape")
    for number, block in enumerate(blocks):
        text = decoder.decode(block)
        yield newlines.decode(text if number else text.lstrip("\ufeff"))
    yield newlines.decode(decoder.decode(b"", True), True)


def _is_utf8(sample: bytes) -> bool:
    """A few stray bytes in UTF-8 spoil only their own records."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return 3 * (text.count("\ufffd") - sample.count("\ufffd".encode())) <= beyond_ascii


def _code_page(sample: bytes, report: Report) -> str:
    from charset_normalizer import from_bytes

    # Whole lines, since the sample may end inside a character.
    whole = sample[:_SAMPLE].rpartition(b"\n")[0] if len(sample) >= _SAMPLE else sample
    fits = from_bytes(whole or sample, cp_isolation=_CODE_PAGES.split(), preemptive_behaviour=False)
    best = fits.best()
    if best is None:
        raise UnicodeError("it is not UTF-8, nor in a usual code page")
    # Windows-1252 wins a tie: its ’s is also a Japanese character.
    is_tie = any(one.chaos <= best.chaos and "cp1252" in one.could_be_from_charset for one in fits)
    found = "cp1252" if is_tie else best.encoding
    option = Option("encoding", guessed=found)
    report.note(Remark(f"it is not UTF-8, and is read as {found}. ", option, " names another."))
    return found


def to_text(data: bytes, declared: str) -> str:
    """A whole document. UTF-8 wins over what is `declared`, since little else passes for it."""
    with suppress(LookupError, ValueError):
        return data.decode(marked(data) or ("utf-8" if _is_utf8(data) else declared), "replace")
    return data.decode("cp1252", "replace")


def line_blocks(text: Iterator[str]) -> Iterator[list[str]]:
    """Without their ends. One over the limit is cut, so that it is refused without being held."""
    rest = ""
    for block in text:
        *whole, rest = (rest + block).split("\n")
        rest = rest[: limits.RECORD_BYTES + 1]
        if whole:
            yield whole
    if rest:
        yield [rest]


class Lines:
    """A text's lines, with their ends."""

    def __init__(self, text: Iterator[str]) -> None:
        self._text, self._is_at_end = text, False

    def __iter__(self) -> Iterator[str]:
        for *block, last in line_blocks(self._text):
            self._is_at_end = False
            yield from [line + "\n" for line in block]
            self._is_at_end = True
            yield last + "\n"

    def is_waiting(self) -> bool:
        """Whether the next line has yet to be read, which from a pipe may take long."""
        return self._is_at_end
