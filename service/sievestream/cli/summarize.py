"""`sievestream summarize`."""

import csv
import gc
import logging
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import click

from sievestream.cli import flags
from sievestream.cli.display import Tables, for_shell
from sievestream.model.errors import SievestreamError, UsageError
from sievestream.model.options import Files, Method, Options

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
"""How a cell begins that a spreadsheet would work out."""


def _as_text(cell: str | None) -> str | None:
    return f"'{cell}" if cell and _FORMULA.match(cell) else cell


def _opened(flag: str, path: str, inputs: Sequence[str]) -> TextIO:
    """A bad path fails before anything is read. An old file stays until it is `_emptied`."""
    if path == "-":
        raise UsageError(f"standard output is for the summary. Give {flag} a file's name")
    sources = [Path("/dev/stdin" if name == "-" else name) for name in inputs]
    if Path(path).is_file() and any(one.exists() and one.samefile(path) for one in sources):
        raise UsageError(f"{flag} would write over the input {path}. Name another file")
    try:
        return Path(path).open("a", encoding="utf-8", errors="replace", newline="")
    except OSError as error:
        raise SievestreamError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def _emptied(file: TextIO) -> Iterator[None]:
    try:
        with file:
            if Path(file.name).is_file():
                file.truncate(0)
            yield
    except OSError as error:
        raise SievestreamError(f"cannot write {file.name}: {error.strerror}") from None


def _advice(files: Sequence[str], values: Mapping[str, Any]) -> str:
    """Two lines. The second is the command for the same files' stories, to paste into a shell."""
    program = [sys.executable, "-m", "sievestream"]
    if Path(sys.argv[0]).name == "sievestream":
        # As it was called, since it may not be on the user's PATH.
        program = ["sievestream" if shutil.which("sievestream") == sys.argv[0] else sys.argv[0]]
    paths = [f"./{name}" if name.startswith("-") and name != "-" else name for name in files]
    unfit = ["plain", *Method.model_fields]
    unset = "".join(f"{name}= " for name in map(flags.variable, unfit) if name in os.environ)
    options = flags.typed({**values, **dict.fromkeys(unfit), "objective": "stories"})
    is_piped = any(name == "-" or not Path(name).is_file() for name in files)
    verb = "pipe the same posts into" if is_piped else "run"
    line = for_shell([*program, "summarize", *paths, *options])
    return f"For the stories, {verb}:\n  {unset}{line}"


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
    csv_file = None if assign is None else _opened("--assign", assign, files)
    html_file = None if html is None else _opened("--html", html, files)
    report = None
    if html_file:
        from sievestream.web.report import HtmlReport

        report = HtmlReport(files, options, flags.typed(values))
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
            with _emptied(csv_file):
                writer = csv.writer(csv_file)
                writer.writerow(["id", "story", "label"])
                for item_id, story in posts.assignments():
                    writer.writerow(map(_as_text, [item_id, story, labels.get(story)]))
    if report and html_file:
        jpegs = {}
        if given.clips:
            from sievestream.inputs.sources.video import thumbnails

            jpegs = dict(thumbnails(given.clips, report.ids()))
        page, left_out = report.finish(stream.seen, jpegs)
        with _emptied(html_file):
            html_file.write(page.decode())
        if left_out:
            logging.getLogger(__name__).warning(left_out)
    if contact_sheet and given.clips:
        from sievestream.inputs.sources.video import draw

        draw(given.clips, chosen, contact_sheet)
    if stream.favours_long_posts:
        output_flags = {"json": as_json or None, "html": html, "assign": assign}
        click.echo(_advice(files, output_flags | values), err=True)
