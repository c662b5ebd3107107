"""From bytes to text, in an encoding that may have to be found."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

from sievestream.inputs.records import Report
from sievestream.model import limits
from sievestream.objectives.text import stop_words

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE = 2**18
# What Windows-1252 makes of other code pages: runs of accents, or a capital or a sign in a word.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|[a-z][À-ÖØ-ÞŠŒŽŸ]|[A-Za-z][‚ƒ„†‡ˆ‰˜¡¢¤¥¦§¨¬¯±³¶¸¹¼½¾¿“][a-z]|[\udc80-\udcff]"
    r"|[a-z][‚ƒ†‡ˆ‰˜¤¦¨¬¯¸]"
)


def marked(head: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or the zero bytes of UTF-16."""
    if found := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return found
    zeros = [head[start:40:2].count(0) for start in (0, 1)]
    if len(head) > 8 and min(zeros) == 0 and max(zeros) >= min(len(head), 40) // 3:
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return None


def decode(blocks: Iterator[bytes], encoding: str | None, report: Report) -> Iterator[str]:
    """Every line end becomes \\n. A byte that does not fit becomes a lone surrogate."""
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    if encoding is None:
        for block in blocks:
            if not block.isascii():
                while len(block) < _SAMPLE and (more := next(blocks, b"")):
                    block += more
                encoding, blocks = _guess(block), chain([block], blocks)
                if encoding != "utf-8":
                    report.note(
                        f"it is not UTF-8, and is read as {encoding}. --encoding names another."
                    )
                break
            yield newlines.decode(block.decode())
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("surrogateescape")
    for number, block in enumerate(blocks):
        text = decoder.decode(block)
        yield newlines.decode(text if number else text.lstrip("\ufeff"))
    yield newlines.decode(decoder.decode(b"", True), True)


def _guess(sample: bytes) -> str:
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(sample)
    bad = len(re.findall("[\udc80-\udcff]", text))
    if 3 * bad < len(re.findall("[^\0-\x7f]", text)):
        return "utf-8"
    western = sample.decode("cp1252", "surrogateescape")
    oddities = len(_NOT_WESTERN.findall(western))
    if 50 * oddities < bad and not re.search("[^\0-\x7f]{6}", western):
        return "cp1252"

    from charset_normalizer import from_bytes

    best = from_bytes(
        b" ".join(re.findall(rb"[^\n,;\t]*[\x80-\xff][^\n,;\t]*", sample[:20_000]))
    ).best()
    if best and bad >= 100 and (best.multi_byte_usage > 0.3 or _makes_words(str(best))):
        return best.encoding
    raise UnicodeError("it is not UTF-8, and could be in more than one code page")


def _makes_words(text: str) -> bool:
    """Guesses among the code pages of alphabets are often wrong, so common words must show."""
    words = re.findall(r"[\u0370-\u06ff]{2,}", text.casefold())
    lists = map(stop_words.of, ("ru", "uk", "bg", "el", "he", "ar"))
    return any(10 * sum(word in common for word in words) > len(words) for common in lists)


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
