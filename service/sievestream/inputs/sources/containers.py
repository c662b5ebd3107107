"""Compression and archives: from one file to the streams inside it."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BufferedReader
from tempfile import TemporaryFile
from typing import IO, Literal, NamedTuple

from sievestream.inputs.sources.unpack_limit import UnpackLimit
from sievestream.model import limits
from sievestream.model.errors import SievestreamError

DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
SUFFIXES = re.compile(r"(?i)(?<=[^/])(\.(gz|bz2|xz|zstd?|zip|tar|tgz))+$")
_JUNK = re.compile(
    r"(?i)(^|/)(__MACOSX/|\.[^./]|~\$|(readme|licen[cs]e|_SUCCESS|thumbs\.db)[^/]*$)"
    r"|\.(md|html?|css|pdf|docx?|jpe?g|png|gif|webp|svg|ico|mp[34]|mov|ogg|ttf|woff2?)$"
)
# An account's export also holds likes and private messages, which are not its posts.
_POSTS_OF_AN_EXPORT = re.compile(r"(^|/)(tweets?(-part[0-9]+)?\.js|outbox\.json)$")
_ZIP_BZIP2, _ZIP_ZSTD = 12, 93


class Part(NamedTuple):
    name: str
    stream: BufferedReader
    kind: Literal["stream", "parquet", "workbook"]
    """The last two can seek."""


def _zstd(stream: IO[bytes]) -> Callable[[int], bytes]:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    # As `zstd --long=31` needs, with which the dumps of Reddit are packed.
    file = zstd.ZstdFile(stream, options={zstd.DecompressionParameter.window_log_max: 31})

    def read(size: int) -> bytes:
        try:
            return file.read1(size)
        except zstd.ZstdError as error:
            raise (MemoryError if "memory" in str(error) else EOFError)(error) from None

    return read


_CODECS: dict[bytes, Callable[[BufferedReader], Callable[[int], bytes]]] = {
    rb"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream).read1,
    rb"BZh[1-9](1AY|\x17rE)": lambda stream: bz2.BZ2File(stream).read1,
    rb"\xfd7zXZ": lambda stream: lzma.LZMAFile(stream).read1,  # noqa: SIM115
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _zstd,
}


def parts(
    name: str, stream: BufferedReader, unpack_limit: UnpackLimit, depth: int = 0
) -> Iterator[Part]:
    """Each must be read before the next is asked for."""
    if depth > limits.PACKING_DEPTH:
        raise SievestreamError(
            f"{name} is packed over {limits.PACKING_DEPTH} layers deep. Unpack it first"
        )
    start = stream.peek(512)
    codec = next((codec for magic, codec in _CODECS.items() if re.match(magic, start)), None)
    if codec or start[257:263] in (b"ustar\0", b"ustar "):
        stream = stream if depth else unpack_limit.counted(stream)
        inside = [(name, codec(stream))] if codec else _of_tar(name, stream)
        for member, read in inside:
            inner = unpack_limit.metered(read, depth)
            yield from parts(member, inner, unpack_limit, depth + 1)
    elif start.startswith((b"PK\x03\x04", b"PK\x05\x06", b"PAR1\x15", b"PAR1\x26")):
        with _seekable(stream) as file:
            size = file.seek(0, 2)
            unpack_limit.packed = unpack_limit.packed if depth else size
            if start.startswith(b"PAR1"):
                yield Part(name, file, "parquet")
            else:
                yield from _of_zip(Part(name, file, "workbook"), unpack_limit, depth)
    else:
        yield Part(name, stream, "stream")


@contextmanager
def _seekable(stream: BufferedReader) -> Iterator[BufferedReader]:
    """Zip and Parquet keep their index at the end."""
    if stream.seekable():
        yield stream
        return
    with TemporaryFile() as file:
        shutil.copyfileobj(stream, file)
        file.flush()
        with open(file.fileno(), "rb", closefd=False) as copy:
            yield copy


def _of_tar(name: str, stream: BufferedReader) -> Iterator[tuple[str, Callable[[int], bytes]]]:
    with tarfile.open(fileobj=stream, mode="r|") as archive:
        for member in archive:
            is_wanted = member.isfile() and not _JUNK.search(member.name)
            if is_wanted and (file := archive.extractfile(member)):
                yield f"{name}/{member.name.encode(errors='replace').decode()}", file.read


def _of_zip(whole: Part, unpack_limit: UnpackLimit, depth: int) -> Iterator[Part]:
    try:
        archive = zipfile.ZipFile(whole.stream)
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from None
    members = [one for one in archive.infolist() if not one.filename.endswith("/")]
    names = {one.filename for one in members}
    if names & {"xl/workbook.bin", "META-INF/manifest.xml", "word/document.xml"}:
        raise SievestreamError(f"{whole.name} is an office file, but not xlsx. Save it as xlsx")
    if "[Content_Types].xml" in names:
        for one in members:
            _require_readable(whole.name, one)
        unpack_limit.spend(depth, sum(one.file_size for one in members), limits.WORKBOOK_FLOOR)
        yield whole
        return
    members = [one for one in members if not _JUNK.search(one.filename)]
    members = [one for one in members if _POSTS_OF_AN_EXPORT.search(one.filename)] or members
    unpack_limit.check(sum(one.file_size for one in members))
    for one in sorted(members, key=lambda one: one.filename):
        if one.compress_type in (_ZIP_BZIP2, _ZIP_ZSTD):
            # zipfile would unpack these without a bound. As stored, they are streams like others.
            one.compress_type, one.file_size = zipfile.ZIP_STORED, one.compress_size
            del one.CRC
        _require_readable(whole.name, one)
        try:
            file = archive.open(one)
        except (NotImplementedError, ValueError) as error:
            raise zipfile.BadZipFile(error) from None
        assert isinstance(file, BufferedIOBase)
        inner = unpack_limit.metered(file.read, depth)
        yield from parts(f"{whole.name}/{one.filename}", inner, unpack_limit, depth + 1)


def _require_readable(name: str, member: zipfile.ZipInfo) -> None:
    if member.flag_bits & 1:
        raise SievestreamError(f"{name} needs a password. Unpack it first")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        method = member.compress_type
        raise SievestreamError(f"{name} is packed by zip's method {method}. Unpack it first")
