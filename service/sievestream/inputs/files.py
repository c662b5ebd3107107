"""From a file of any kind to blocks of items: which of its parts hold posts, each row once."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from itertools import chain, islice
from math import inf, isnan
from pathlib import Path

from sievestream.inputs import folding
from sievestream.inputs.blocks import Block, with_neighbours_times
from sievestream.inputs.folding import Spool
from sievestream.inputs.mapping.profile import words_in
from sievestream.inputs.records import (
    CONTENT,
    SILENT,
    JsonRecords,
    NoPostsError,
    Report,
    Table,
    once,
)
from sievestream.inputs.sampled import SampledSource
from sievestream.inputs.sources import opening
from sievestream.model.errors import DateOrderError, Remark, SievestreamError, quote
from sievestream.model.options import Reading

_NAMED_PARTS = 5


class File:
    def __init__(
        self,
        path: str,
        reading: Reading,
        encoding: str | None,
        report: Report,
        *,
        to_publish: bool = False,
    ) -> None:
        """Items that are read `to_publish` are not given the source and the time that they lack."""
        self._path, self._reading, self._encoding = path, reading, encoding
        self._report, self._to_publish = once(report), to_publish
        self._name = opening.shown_name(path)
        self._source = "" if to_publish else opening.source_name(path)
        self.parts: dict[str, SampledSource] = {}
        """The tables, members or sheets that have been found to hold posts so far."""

    def blocks(self) -> Iterator[Block]:
        def again() -> Iterator[Block]:
            same = self._path, self._reading, self._encoding
            return File(*same, SILENT, to_publish=self._to_publish).as_written()

        blocks = without_repeats(self.as_written(), self.parts, self._source, self._report)
        blocks = self._remarked_on(blocks)
        # Only once it is open is it known whether it may be read ahead.
        blocks = chain(list(islice(blocks, 1)), blocks)
        is_live = any(part.is_live for part in self.parts.values())
        reopen = again if self._path != "-" and Path(self._path).is_file() else None
        with closing(Spool()) as spool:
            if is_live:
                blocks = folding.folded_live(blocks, self._report)
            else:
                blocks = folding.folded(blocks, reopen, self._source, self._report, spool)
            yield from with_neighbours_times(
                blocks, self._report, is_live=is_live, or_now=not self._to_publish
            )

    def as_written(self, first: float = inf) -> Iterator[Block]:
        """Of several parts, those with no posts are passed over.

        So are logs, and those in which only the values suggest posts, unless there are no others.
        Then those are read that are like the wordiest.
        A part is left once its `first` records have been read.
        """
        causes, unsure, has_posts = dict[str, str](), list[str](), False
        with opening.explained(self._name), closing(Spool()) as spool:
            for source in opening.sources(self._path, self._reading, self._encoding, self._report):
                try:
                    if isinstance(source, NoPostsError):
                        raise source
                    sampled = self._sampled(source)
                except NoPostsError as error:
                    causes[error.name] = str(error)
                    continue
                is_lines = isinstance(source, Table) and source.is_lines
                if source.name == self._name or (names_its_posts(sampled) and not is_lines):
                    has_posts = True
                    yield from self._of_part(source.name, sampled, first)
                else:
                    unsure.append(source.name)
                    spool.extend(() if has_posts else self._of_part(source.name, sampled, first))
            if causes and not (has_posts or unsure):
                raise SievestreamError("\n".join(islice(causes.values(), _NAMED_PARTS)))
            if not has_posts:
                unsure = unlike_the_wordiest(spool, self.parts)
                yield from (block for block in spool if block.prefix[:-1] not in unsure)
        passed_over = [*causes, *unsure]
        self.parts = {name: part for name, part in self.parts.items() if name not in passed_over}
        names = [name.removeprefix(f"{self._name}/") for name in passed_over]
        if names:
            more = f" and {len(names) - _NAMED_PARTS:,} more" * (len(names) > _NAMED_PARTS)
            self._report.warn(f"no posts were found in {', '.join(names[:_NAMED_PARTS])}{more}.")

    def _sampled(self, source: Table | JsonRecords) -> SampledSource:
        sampled = SampledSource(source, self._reading, self._report)
        if isinstance(source, JsonRecords):
            if source.name != self._name and not sampled.has_posts:
                raise NoPostsError(source.name, "has no text. Name it with --field text=PATH")
        elif sampled.sample and not sampled.has_posts:
            seen = ", ".join(map(quote, source.columns[:40]))
            cause = f"has no column that reads as text, among {seen}. Name it with "
            raise NoPostsError(source.name, Remark(cause, sampled.advice()))
        return sampled

    def _of_part(self, name: str, sampled: SampledSource, first: float) -> Iterator[Block]:
        self.parts[name] = sampled
        if sampled.choice:
            sampled.choice.announce(self._report)
        for block in sampled.blocks(f"{name}:", self._source, keeps_bytes=self._to_publish):
            for row, problem in block.problems.items():
                if isinstance(problem, DateOrderError):
                    raise SievestreamError(f"{block.place(row)}: {problem}")
            yield block
            first -= len(block.numbers)
            if first <= 0:
                return

    def _remarked_on(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """Afterwards, it says what the whole file lacked."""
        records = useful = 0
        has_words = has_weights = has_times = False
        for block in blocks:
            items, records = block.items, records + len(block.numbers)
            rows = {row for row, item in zip(block.rows, items, strict=True) if item.text != ""}
            useful += len(rows.union(block.problems, (row for row, _ in block.deletions)))
            has_words = has_words or any(i.packed is None and (i.text or i.keywords) for i in items)
            has_weights = has_weights or bool(block.retweets) or any(i.weight != 1 for i in items)
            has_times = has_times or not all(isnan(item.time) for item in items)
            yield block
        warn = self._report.warn
        if not records:
            warn("there are no records in it.")
        if 5 * (records - useful) > records:
            warn(
                f"{records - useful:,} of {records:,} records hold no post, or one with no text. "
                "`sievestream inspect` shows how they are read."
            )
        choices = [part.choice for part in self.parts.values() if part.choice]
        if choices and all(choice.is_beyond_doubt for choice in choices):
            return
        has_weights |= any("score" in choice.reasons for choice in choices)
        if has_words and not has_weights:
            warn("no weight was found, so all posts weigh 1.")
        if has_words and not has_times:
            warn("no time was found, so posts are dated now.")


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
    blocks: Iterable[Block], parts: Mapping[str, SampledSource], no_author: str, report: Report
) -> Iterator[Block]:
    """Leaves out the rows that an earlier sheet has. Where both have ids, those decide later.

    A copy has the same text, and the same time and author as far as both sheets give them.
    """
    known = defaultdict[object, dict[str, set[tuple[object, ...]]]](dict)
    repeats = Counter[str]()
    for block in blocks:
        copies, workbook = set(), parts[block.prefix[:-1]].workbook
        for row, item in zip(block.rows, block.items, strict=True) if workbook else ():
            time = None if isnan(item.time) else round(item.time)
            author = None if item.source == no_author else item.source
            marks = (time, author, item.id != block.place(row))
            sheets = known[workbook, " ".join((item.text or "").split())]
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
