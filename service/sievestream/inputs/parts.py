"""A container as a whole: which of its members or sheets hold posts, and which rows are copies."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from math import isnan

from sievestream.inputs.blocks import Block
from sievestream.inputs.mapping.profile import words_in
from sievestream.inputs.records import CONTENT, Report
from sievestream.inputs.sampled import SampledSource

_TELLING_WORDS = 4
"""Two people may well write the same text, if it is shorter."""


def names_its_posts(part: SampledSource) -> bool:
    """Or is a list of deletions. A list of users may say `deleted` too, but has some prose."""
    if not part.choice:
        return True
    is_wordless = part.choice.mapping.paths.keys().isdisjoint(("text", "title"))
    return is_wordless or not part.choice.unnamed.issuperset(CONTENT)


def unlike_the_wordiest(blocks: Iterable[Block], parts: Mapping[str, SampledSource]) -> list[str]:
    """The parts whose text has another name than its has, and is far shorter or lacks its times."""
    words, posts, dated = Counter[str](), Counter[str](), set[str]()
    for block in blocks if len(parts) > 1 else ():
        name = block.prefix[:-1]
        words[name] += sum(map(words_in, {item.text for item in block.items}))
        posts[name] += len(block.items)
        dated.update(name for item in block.items[:100] if not isnan(item.time))
    mean = {name: words[name] / posts[name] for name in +posts}
    best = max(mean, key=lambda name: words[name] * mean[name], default="")
    texts = {n: part.choice and part.choice.mapping.paths.get("text") for n, part in parts.items()}
    return [
        name
        for name in mean
        if texts[name] != texts[best]
        and (2 * mean[name] < mean[best] or (best in dated and name not in dated))
    ]


def without_repeats(
    blocks: Iterable[Block], workbooks: Mapping[str, str], no_author: str, report: Report
) -> Iterator[Block]:
    """Leaves out the rows that an earlier sheet has. Where both have ids, those decide later.

    A copy has the same text, and the same time and author as far as both sheets give them.
    """
    known = defaultdict[object, dict[str, set[tuple[object, ...]]]](dict)
    repeats = Counter[str]()
    for block in blocks:
        copies = set()
        for row, item in zip(block.rows, block.items, strict=True):
            if block.prefix not in workbooks:
                break
            time = None if isnan(item.time) else round(item.time)
            author = None if item.source == no_author else item.source
            marks = (time, author, item.id != block.place(row))
            sheets = known[workbooks[block.prefix], " ".join((item.text or "").split())]
            earlier = (one for sheet in sheets if sheet != block.prefix for one in sheets[sheet])
            if item.text and any(_is_copy(item.text, marks, one) for one in earlier):
                copies.add(row)
            else:
                sheets.setdefault(block.prefix, set()).add(marks)
        repeats[block.prefix.rpartition("/")[2][:-1]] += len(copies)
        yield _without(block, copies) if copies else block
    if repeats.total():
        counts = ", ".join(f"{count:,} in {name}" for name, count in (+repeats).items())
        report.warn(f"rows that repeat an earlier sheet count once: {counts}.")


def _is_copy(text: str, marks: tuple[object, ...], earlier: tuple[object, ...]) -> bool:
    """Each has a time, an author, and whether it has an id."""
    same = [a == b for a, b in zip(marks[:2], earlier[:2], strict=True) if None not in (a, b)]
    has_ids = marks[2] and earlier[2]
    return not has_ids and all(same) and (bool(same) or words_in(text) >= _TELLING_WORDS)


def _without(block: Block, rows: set[int]) -> Block:
    kept = [row for row in range(len(block.numbers)) if row not in rows]
    new_row = {row: at for at, row in enumerate(kept)}
    places = [at for at, row in enumerate(block.rows) if row in new_row]
    retweets = set(block.retweets)
    return block._replace(
        numbers=[block.numbers[row] for row in kept],
        items=[block.items[at] for at in places],
        rows=[new_row[block.rows[at]] for at in places],
        retweets=[new for new, at in enumerate(places) if at in retweets],
        deletions=[(new_row[row], one) for row, one in block.deletions if row in new_row],
        problems={new_row[row]: one for row, one in block.problems.items() if row in new_row},
        written=block.written and [block.written[row] for row in kept],
    )
