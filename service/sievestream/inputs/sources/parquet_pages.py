"""The sizes that a Parquet file's pages declare, read before any page is unpacked.

The reading library does not show them, and ends the process if it cannot allocate one. The field
numbers are those of parquet.thrift, and the encoding is Thrift's compact protocol.
"""

from collections.abc import Iterator
from typing import IO, Any, NamedTuple

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


class Page(NamedTuple):
    column: int
    size: int
    values: int


def pages(file: IO[bytes]) -> Iterator[Page]:
    file.seek(-8, 2)
    length = int.from_bytes(file.read(4), "little")
    if file.read(4) != b"PAR1":
        raise EOFError("it has no footer")
    file.seek(-8 - length, 2)
    for row_group in _struct(file).get(4, ()):
        for column, chunk in enumerate(row_group[1]):
            about = chunk[3]
            # It starts at its dictionary, if it has one.
            at = about.get(11) or about[9]
            end = at + about[7]
            while at < end:
                file.seek(at)
                header = _struct(file)
                data = header.get(5) or header.get(7) or header.get(8) or {}
                if min(header[2], header[3], data.get(1, 0)) < 0:
                    raise EOFError("a page has a negative size")
                at = file.tell() + header[3]
                yield Page(column, header[2], data.get(1, 0))


def _struct(file: IO[bytes]) -> dict[int, Any]:
    fields, number = {}, 0
    while byte := file.read(1)[0]:
        number = number + (byte >> 4) if byte >> 4 else _value(file, _I16)
        fields[number] = None if byte & 15 in (_TRUE, _FALSE) else _value(file, byte & 15)
    return fields


def _value(file: IO[bytes], kind: int) -> Any:
    """None for the kinds that are only skipped."""
    if kind in (_I16, _I32, _I64):
        zigzag = _varint(file)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == _STRUCT:
        return _struct(file)
    if kind in (_LIST, _SET):
        byte = file.read(1)[0]
        size = _varint(file) if byte >> 4 == 15 else byte >> 4
        return [_value(file, byte & 15) for _ in range(size)]
    size = _varint(file) if kind == _BINARY else {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}[kind]
    if size:
        file.seek(size - 1, 1)
        file.read(1)[0]
    return None


def _varint(file: IO[bytes]) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = file.read(1)[0]
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number
