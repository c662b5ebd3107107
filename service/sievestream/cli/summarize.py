"""`sievestream summarize`."""

import csv
import gc
import logging
import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import click
from click.core import ParameterSource

from sievestream.cli import flags
from sievestream.cli.tables import Tables
from sievestream.model.errors import SievestreamError, UsageError
from sievestream.model.options import Files, Method, Options

# `summarize --assign`: a CSV file that tells each post's story.

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
"""How a cell begins that a spreadsheet would work out."""


def _as_text(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell


def write(
    file: TextIO, posts: Iterable[tuple[str, str | None]], labels: Mapping[str | None, str | None]
) -> None:
    """`posts` are ids with their stories, and `labels` are by story."""
    writer = csv.writer(file)
    writer.writerow(["id", "story", "label"])
    for item_id, story in posts:
        writer.writerow(
            [_as_text(item_id), _as_text(story or ""), _as_text(labels.get(story) or "")]
        )


# A file that a flag of `summarize` names, and that is written once the input has been read.


class OutputFile:
    def __init__(self, flag: str, path: str, inputs: Sequence[str]) -> None:
        """It fails before anything is read, and leaves an old file as it is until `writing`."""
        self._path = Path(path)
        if path == "-":
            raise UsageError(f"standard output is for the summary. Give {flag} a file's name")
        sources = [Path("/dev/stdin" if name == "-" else name) for name in inputs]
        try:
            if self._path.is_file() and any(p.exists() and self._path.samefile(p) for p in sources):
                raise UsageError(f"{flag} would write over the input {path}. Name another file")
            self._file = self._path.open("a", encoding="utf-8", errors="replace", newline="")
        except OSError as error:
            raise self._unwritable(error) from None

    @contextmanager
    def writing(self) -> Iterator[TextIO]:
        try:
            with self._file:
                if self._path.is_file():
                    self._file.truncate(0)
                yield self._file
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> SievestreamError:
        return SievestreamError(f"cannot write {self._path}: {error.strerror}")


# The command that gives the stories of the files that `summarize` was just given.

_NOT_FOR_STORIES = {"objective", "plain", *Method.model_fields}


def advice(context: click.Context, files: Sequence[str]) -> str:
    """Two lines, of which the second can be pasted into a shell."""
    paths = [f"./{name}" if name.startswith("-") and name != "-" else name for name in files]
    command = " ".join(map(_quoted, [*_program(), "summarize", *paths, *_flags(context)]))
    unset = [
        f"{option.envvar}= "
        for option in context.command.params
        if option.name in _NOT_FOR_STORIES - {"objective"}
        and context.get_parameter_source(option.name) is ParameterSource.ENVIRONMENT
    ]
    is_piped = any(name == "-" or not Path(name).is_file() for name in files)
    verb = "pipe the same posts into" if is_piped else "run"
    return f"For the stories, {verb}:\n  {''.join(unset)}{command} --objective stories"


def _program() -> list[str]:
    """As it was called, since it may not be on the user's PATH."""
    called = sys.argv[0]
    if Path(called).name != "sievestream":
        return [sys.executable, "-m", "sievestream"]
    return ["sievestream" if shutil.which("sievestream") == called else called]


def _flags(context: click.Context) -> Iterator[str]:
    for option in context.command.params:
        name = option.name or ""
        is_typed = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if not (is_typed and isinstance(option, click.Option)) or name in _NOT_FOR_STORIES:
            continue
        value = context.params[name]
        if option.is_flag:
            yield option.opts[0] if value else option.secondary_opts[0]
        else:
            for one in value if option.multiple else [value]:
                yield from (option.opts[0], one)


def _quoted(word: str) -> str:
    """What a terminal would act on, or could not show, is spelled as its bytes."""
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"


@click.command("summarize", cls=flags.OtherAlgorithmsLast)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@flags.as_json
@click.option("--contact-sheet", metavar="PNG", help="For videos: draw the chosen frames here.")
@click.option("--assign", metavar="FILE", help="Write each post's story or exemplar here, as CSV.")
@click.option("--html", metavar="FILE", help="Also write the page here, as one file to share.")
@flags.of(Options, Method, Files)
def command(
    files: tuple[str, ...],
    as_json: bool,
    contact_sheet: str | None,
    assign: str | None,
    html: str | None,
    **values: Any,
) -> None:
    """Summarise files in one process, with no broker. `-` is standard input."""
    from sievestream.cli.inputs import Input
    from sievestream.library.record_stream import RecordStream

    options, method = flags.read(Options, values), flags.read(Method, values)
    if method.is_default:
        flags.warn_of_caveat(options)
    file_options = flags.read(Files, values)
    given = Input(files, options, file_options)
    if contact_sheet and not given.clips:
        raise UsageError("--contact-sheet shows frames, and none of the files is a video")
    if assign is not None and not options.is_sampled:
        raise UsageError("--assign goes with --objective stories or exemplars")
    outputs = [Path(path).absolute() for path in (contact_sheet, assign, html) if path]
    if len(set(outputs)) < len(outputs):
        raise UsageError("--html, --assign and --contact-sheet each need a file of their own")
    stream = RecordStream(given.suited(options), method)
    csv_file = None if assign is None else OutputFile("--assign", assign, files)
    html_file = None if html is None else OutputFile("--html", html, files)
    report = None
    if html_file:
        from sievestream.web.report import HtmlReport

        report = HtmlReport(files, options, method, file_options)
    # Rows are many short-lived lists, which would set off the collector all the time.
    gc.freeze()
    gc.set_threshold(50_000)
    tables = Tables(grouped=bool(options.grouping), reading_from=datetime.now(UTC))
    chosen: list[str] = []
    labels: dict[str | None, str | None] = {}
    counts_every_post = options.is_sampled and (csv_file or html_file)
    with stream.counting() if counts_every_post else nullcontext() as posts:
        for _, block in given.read():
            for row, problem, has_counted in stream.add_block(block):
                given.report(block.place(row), problem, has_counted=has_counted)
        given.require_some()
        for summary in stream.summaries(final=True):
            chosen += [item.id for item in summary.items]
            labels |= {item.story: item.label for item in summary.items}
            tables.show(summary, as_json=as_json)
            if report:
                table = None
                if posts and options.objective == "stories":
                    key = stream.key_of(summary)
                    table = report.table(summary, posts.span(key), partial(posts.times, key))
                report.add(summary, partial(stream.sampled, summary), table)
        if csv_file and posts:
            with csv_file.writing() as file:
                write(file, posts.assignments(), labels)
    if report and html_file:
        if given.clips:
            from sievestream.inputs.sources.contact_sheet import thumbnails

            report.add_thumbnails(thumbnails(given.clips, report.ids()))
        page, left_out = report.finish(stream.seen)
        with html_file.writing() as file:
            file.write(page.decode())
        if left_out:
            logging.getLogger(__name__).warning(left_out)
    if contact_sheet and given.clips:
        from sievestream.inputs.sources.contact_sheet import draw

        draw(given.clips, chosen, contact_sheet)
    if stream.favours_long_posts:
        click.echo(advice(click.get_current_context(), files), err=True)
