"""From a file's bytes to its texts: compression, archives, how far they may grow, and encodings."""

import codecs
import io
import json
import re
import tarfile
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any, NamedTuple

from sievestream.inputs.records import Report
from sievestream.model import limits
from sievestream.model.errors import Option, Remark, SievestreamError

SUFFIXES = re.compile(r"(?i)(?<=[^/])(\.(gz|bz2|xz|zstd?|zip|tar|tgz))+$")
_BLOCK = 2**18
# By a file's first bytes. Those of zstd are a frame to skip, if pzstd wrote it.
_KINDS = re.compile(
    rb"(?P<gz>\x1f\x8b)|(?P<bz2>BZh[1-9](?:1AY|\x17rE))|(?P<xz>\xfd7zXZ)"
    rb"|(?P<zst>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)|(?P<tar>(?s:.{257})ustar[\0 ])"
    rb"|(?P<zip>PK\x03\x04|PK\x05\x06)|(?P<parquet>PAR1[\x15\x26])|(?P<npy>\x93NUMPY)"
    rb"|(?P<sqlite>SQLite format 3\0)|(?P<text>)"
)
_LAST_CELL = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})([0-9]{1,7})"')
_JUNK = re.compile(
    r"(?i)/$|(^|/)(__MACOSX/|\.[^./]|~\$|(readme|licen[cs]e|_SUCCESS|thumbs\.db)[^/]*$)"
    r"|\.(md|html?|css|pdf|docx?|jpe?g|png|gif|webp|svg|ico|mp[34]|mov|ogg|ttf|woff2?)$"
)
# An account's export also holds likes and private messages, which are not its posts.
_POSTS_OF_AN_EXPORT = re.compile(r"(^|/)(tweets?(-part[0-9]+)?\.js|outbox\.json)$")
_ZIP_BZIP2, _ZIP_ZSTD = 12, 93
_ZIP_BOUNDED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


@contextmanager
def as_damage() -> Iterator[None]:
    """Each library has its own errors for a damaged file. They all become `EOFError`."""
    try:
        yield
    except (SievestreamError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise
        if "not enough memory" in str(error):  # zstd has no class for this.
            raise MemoryError from None
        raise EOFError(error) from None


class UnpackLimit:
    """For one file. Each layer of packing is held against the size of the outermost."""

    def __init__(self, name: str) -> None:
        self.packed = 0
        self._name = name
        self._unpacked = Counter[int | str]()

    def spend(self, layer: int | str, size: int, floor: int | None = None) -> None:
        self._unpacked[layer] += size
        floor = floor or limits.UNPACKING_FLOOR
        if self._is_over(layer, floor):
            raise SievestreamError(
                f"{self._name} unpacks to over {floor // 2**20} MiB and over "
                f"{limits.UNPACKING_RATIO} times its size, which is the limit. If you trust it, "
                "unpack it to CSV or JSON Lines first"
            )

    def _is_over(self, layer: int | str, floor: int) -> bool:
        return self._unpacked[layer] > max(floor, limits.UNPACKING_RATIO * self.packed)

    def blocks(self, read: Callable[[int], bytes], depth: int) -> Iterator[bytes]:
        """While a layer is over the ratio, it is unpacked ahead, to refuse it without delay."""

        def take() -> bytes:
            with as_damage():
                block = read(_BLOCK)
            self.spend(depth, len(block))
            return block

        for block in iter(take, b""):
            yield block
            if self._is_over(depth, 2**16):
                with TemporaryFile() as held:
                    while self._is_over(depth, 2**16) and (block := take()):
                        held.write(block)
                    held.seek(0)
                    yield from iter(partial(held.read, _BLOCK), b"")


class _Packed(io.RawIOBase):
    """Blocks as a file, for a decompressor to read. The outermost one counts what is taken."""

    def __init__(self, blocks: Iterator[bytes], limit: UnpackLimit | None) -> None:
        self._blocks, self._limit, self._rest = blocks, limit, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._blocks, b""))
        # Little at a time, so that what a decompressor has taken is close to what it has used.
        size = min(len(buffer), len(rest), 512)
        buffer[:size], self._rest = rest[:size], rest[size:]
        if self._limit:
            self._limit.packed += size
        return size


class TextPart(NamedTuple):
    name: str
    head: bytes
    """At least its first line that is not blank, unless that is too long for a record."""
    rest: Iterator[bytes]


class BinaryPart(NamedTuple):
    name: str
    kind: str
    path: Path


def parts(
    name: str, blocks: Iterator[bytes], limit: UnpackLimit, depth: int, path: Path | None = None
) -> Iterator[TextPart | BinaryPart]:
    """Each must be read before the next is asked for. `path` is a file with the same bytes."""
    if depth > limits.PACKING_DEPTH:
        raise SievestreamError(
            f"{name} is packed over {limits.PACKING_DEPTH} layers deep. Unpack it first"
        )
    start = bytearray()
    for block in blocks:
        start += block
        if (b"\n" in block and b"\n" in start.lstrip()) or len(start) > limits.RECORD_BYTES:
            break
    head = bytes(start)
    kind: Any = next(_KINDS.finditer(head)).lastgroup
    packed: Any = _Packed(chain([head], blocks), None if depth else limit)
    if kind == "text":
        yield TextPart(name, head, blocks)
    elif kind in ("gz", "bz2", "xz", "zst"):
        from xopen import xopen

        file: Any = xopen(packed, "rb", threads=0, format=kind)
        with file:
            yield from parts(name, limit.blocks(file.read1, depth), limit, depth + 1)
    elif kind == "tar":
        for member, read in _of_tar(packed):
            yield from parts(f"{name}/{member}", limit.blocks(read, depth), limit, depth + 1)
    else:
        # The other kinds are not read from start to end, so they must be on disk.
        with _on_disk(chain([head], blocks), path) as file:
            if not depth:
                limit.packed = file.stat().st_size
            if kind == "zip":
                yield from _of_zip(name, file, limit, depth)
            else:
                yield BinaryPart(name, kind, file)


@contextmanager
def _on_disk(blocks: Iterator[bytes], path: Path | None) -> Iterator[Path]:
    if path:
        yield path
        return
    with TemporaryDirectory() as folder:
        with Path(folder, "copy").open("wb") as copy:
            copy.writelines(blocks)
        yield Path(copy.name)


def _of_tar(packed: Any) -> Iterator[tuple[str, Callable[[int], bytes]]]:
    with as_damage(), tarfile.open(fileobj=packed, mode="r|") as archive:
        for member in archive:
            is_wanted = member.isfile() and not _JUNK.search(member.name)
            if is_wanted and (file := archive.extractfile(member)):
                yield member.name.encode(errors="replace").decode(), file.read


def _of_zip(
    name: str, path: Path, limit: UnpackLimit, depth: int
) -> Iterator[TextPart | BinaryPart]:
    with as_damage(), zipfile.ZipFile(path) as archive:
        names = set(archive.namelist())
        if names & {"xl/workbook.bin", "META-INF/manifest.xml", "word/document.xml"}:
            raise SievestreamError(f"{name} is an office file, but not xlsx. Save it as xlsx")
        if "[Content_Types].xml" in names:
            for one in archive.infolist():
                limit.spend("workbooks", one.file_size, limits.WORKBOOK_FLOOR)
                with _opened(name, archive, one) as file:
                    _require_compact(name, file.read(4096), one.file_size)
            yield BinaryPart(name, "xlsx", path)
            return
        members = [one for one in archive.infolist() if not _JUNK.search(one.filename)]
        members = [one for one in members if _POSTS_OF_AN_EXPORT.search(one.filename)] or members
        limit.spend(f"declared at {depth}", sum(one.file_size for one in members))
        for one in sorted(members, key=lambda one: one.filename):
            with _opened(name, archive, one) as file:
                blocks = limit.blocks(file.read, depth)
                yield from parts(f"{name}/{one.filename}", blocks, limit, depth + 1)


def _opened(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    """zipfile unpacks only Deflate with a bound on its memory."""
    if member.compress_type in (_ZIP_BZIP2, _ZIP_ZSTD):
        # As stored, these are compressed files like any other.
        member.compress_type, member.file_size = zipfile.ZIP_STORED, member.compress_size
        del member.CRC
    if member.flag_bits & 1 or member.compress_type not in _ZIP_BOUNDED:
        raise SievestreamError(f"{name} needs a password, or has a rare packing. Unpack it first")
    return archive.open(member)


def _require_compact(name: str, start: bytes, size: int) -> None:
    """A sheet is held whole, empty cells too. So one stray value could take all the memory."""
    corner = _LAST_CELL.search(start)
    if not corner:
        return
    letters, rows = corner[1].decode(), int(corner[2])
    columns = sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[::-1]))
    if columns * rows > max(limits.SPARSE_CELLS, size):
        raise SievestreamError(
            f"{name} has a sheet that reaches to {letters}{rows}, and is nearly all empty. "
            "Delete the rows and columns beyond its table, or save it as CSV"
        )


# From bytes to text and lines, and what the start of a text shows it to be.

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
    if found in ("utf-8-sig", "utf-16", "utf-32"):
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
