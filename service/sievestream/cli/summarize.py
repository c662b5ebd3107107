"""`sievestream summarize`."""

import logging
from contextlib import nullcontext
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import click

from sievestream.cli import assignments, flags, stories_command
from sievestream.cli.tables import Tables
from sievestream.model.errors import UsageError
from sievestream.model.options import Files, Method, Options


@click.command("summarize", cls=flags.OtherAlgorithmsLast)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@flags.as_json
@click.option("--contact-sheet", metavar="PNG", help="For videos: draw the chosen frames here.")
@click.option("--assign", metavar="FILE", help="For stories: write each post's story here, as CSV.")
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
    from sievestream.cli.output_file import OutputFile
    from sievestream.library.record_stream import RecordStream
    from sievestream.web.report import Report

    options, method = flags.read(Options, values), flags.read(Method, values)
    if method.is_default:
        flags.warn_of_caveat(options)
    file_options = flags.read(Files, values)
    given = Input(files, options, file_options)
    if contact_sheet and not given.clips:
        raise UsageError("--contact-sheet shows frames, and none of the files is a video")
    if assign is not None and options.objective != "stories":
        raise UsageError("--assign goes with --objective stories")
    outputs = [Path(path).absolute() for path in (contact_sheet, assign, html) if path]
    if len(set(outputs)) < len(outputs):
        raise UsageError("--html, --assign and --contact-sheet each need a file of their own")
    stream = RecordStream(given.suited(options), method)
    csv_file = None if assign is None else OutputFile("--assign", assign, files)
    html_file = None if html is None else OutputFile("--html", html, files)
    report = Report(files, options, method, file_options) if html_file else None
    tables = Tables(grouped=bool(options.group_by), reading_from=datetime.now(UTC))
    chosen: list[str] = []
    labels: dict[str | None, str | None] = {}
    counts_every_post = options.objective == "stories" and (csv_file or html_file)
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
                if posts:
                    key = stream.key_of(summary)
                    table = report.table(summary, posts.span(key), partial(posts.times, key))
                report.add(summary, partial(stream.sampled, summary), table)
        if csv_file and posts:
            with csv_file.writing() as file:
                assignments.write(file, posts.assignments(), labels)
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
        click.echo(stories_command.advice(click.get_current_context(), files), err=True)
