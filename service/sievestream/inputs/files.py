"""From a file of any kind to blocks of items."""

from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice
from math import inf, isnan
from pathlib import Path

from sievestream.inputs import folding, parts
from sievestream.inputs.blocks import Block, with_neighbours_times
from sievestream.inputs.folding import Spool
from sievestream.inputs.reader import announce
from sievestream.inputs.records import SILENT, Report, once
from sievestream.inputs.sampled import SampledSource
from sievestream.inputs.sources import opening
from sievestream.inputs.sources.batches import JsonRecords, NoPostsError, Table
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
        self._is_live = False
        self._workbooks: dict[str, str] = {}
        """By the prefix of a sheet's blocks."""
        self.parts: dict[str, SampledSource] = {}
        """The tables, members or sheets that have been found to hold posts so far."""

    def blocks(self) -> Iterator[Block]:
        def again() -> Iterator[Block]:
            same = self._path, self._reading, self._encoding
            return File(*same, SILENT, to_publish=self._to_publish).as_written()

        blocks = parts.without_repeats(
            self.as_written(), self._workbooks, self._source, self._report
        )
        blocks = self._remarked_on(blocks)
        # Only once it is open is it known whether it may be read ahead.
        blocks = chain(list(islice(blocks, 1)), blocks)
        reopen = again if self._path != "-" and Path(self._path).is_file() else None
        with closing(Spool()) as spool:
            if self._is_live:
                blocks = folding.folded_live(blocks, self._report)
            else:
                blocks = folding.folded(blocks, reopen, self._source, self._report, spool)
            yield from with_neighbours_times(
                blocks, self._report, is_live=self._is_live, or_now=not self._to_publish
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
                if source.name == self._name or (parts.names_its_posts(sampled) and not is_lines):
                    has_posts = True
                    yield from self._of_part(source.name, sampled, first)
                else:
                    unsure.append(source.name)
                    spool.extend(() if has_posts else self._of_part(source.name, sampled, first))
            if causes and not (has_posts or unsure):
                raise SievestreamError("\n".join(islice(causes.values(), _NAMED_PARTS)))
            if not has_posts:
                unsure = parts.unlike_the_wordiest(spool, self.parts)
                yield from (block for block in spool if block.prefix[:-1] not in unsure)
        passed_over = [*causes, *unsure]
        self.parts = {name: part for name, part in self.parts.items() if name not in passed_over}
        names = [name.removeprefix(f"{self._name}/") for name in passed_over]
        if names:
            more = f" and {len(names) - _NAMED_PARTS:,} more" * (len(names) > _NAMED_PARTS)
            self._report.warn(f"no posts were found in {', '.join(names[:_NAMED_PARTS])}{more}.")

    def _sampled(self, source: Table | JsonRecords) -> SampledSource:
        reading = self._reading
        if isinstance(source, Table):
            if source.zone and not reading.timezone:
                self._report.warn(f"its times are read in {source.zone}, as its header states.")
                reading = reading.model_copy(update={"timezone": source.zone})
            if source.workbook:
                self._workbooks[f"{source.name}:"] = source.workbook
        sampled = SampledSource(source, reading, self._report)
        if isinstance(source, JsonRecords):
            self._is_live = source.is_live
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
            announce(sampled.choice, self._report)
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
