"""Gives a time to the posts of a file or a frame that have none."""

import time
from collections.abc import Iterator
from itertools import chain
from math import isnan, nan

from msgspec.structs import replace

from sievestream.inputs.blocks import Block
from sievestream.inputs.records import Report

_UNDATED_START = 1_000


def with_neighbours_times(
    blocks: Iterator[Block], report: Report, *, is_live: bool = False, or_now: bool = True
) -> Iterator[Block]:
    """Dated now, one post would outweigh a whole archive under a half-life.

    It takes the last time before it. The first posts take the first time after them.
    """
    held, last = list[Block](), nan
    for block in blocks:
        held.append(block)
        last = next((item.time for item in block.items if not isnan(item.time)), nan)
        if not isnan(last) or is_live or sum(len(one.numbers) for one in held) >= _UNDATED_START:
            break
    for block in chain(held, blocks):
        now = time.time() if or_now else nan
        for at, item in enumerate(block.items):
            if item.time == item.time:
                last = item.time
            elif isnan(last):
                block.items[at] = replace(item, time=now)
            else:
                report.warn("some records have no time, and take that of a record beside them.")
                block.items[at] = replace(item, time=last)
        yield block
