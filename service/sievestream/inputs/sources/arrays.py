"""NumPy's .npy files: one vector per row."""

from collections.abc import Iterator
from io import BufferedReader
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from sievestream.inputs.sources.rows import Row
from sievestream.model import limits
from sievestream.model.errors import SievestreamError


def vectors(name: str, stream: BufferedReader) -> Iterator[Row]:
    """The rows of a NumPy .npy file, each as an id and a vector."""
    try:
        is_first_version = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, by_columns, kind = header(stream)
    except (ValueError, SyntaxError, TokenError) as error:
        raise SievestreamError(f"{name} has a damaged header: {error}") from None
    if len(shape) != 2 or kind.kind not in "fiu" or not 0 < shape[1] <= limits.DIMENSIONS:
        raise SievestreamError(
            f"{name} holds {kind} in the shape {shape}. It needs rows of 1 to "
            f"{limits.DIMENSIONS:,} numbers"
        )
    # An array that is stored by columns has no whole row until its end.
    step = max(shape[0], 1) if by_columns else 256
    for start in range(0, shape[0], step):
        size = min(step, shape[0] - start) * shape[1] * kind.itemsize
        if len(data := stream.read() if by_columns else stream.read(size)) < size:
            raise EOFError(f"its header promises {shape[0]:,} rows")
        matrix = np.frombuffer(data[:size], kind).reshape(
            -1, shape[1], order="F" if by_columns else "C"
        )
        for number, row in enumerate(matrix, start):
            yield number, [f"{name}:{number}"[-limits.ID_LENGTH :], row]
