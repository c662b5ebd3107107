"""`sievestream summarize`."""

import time
from typing import Any

import click

from sievestream.cli import display, flags
from sievestream.errors import ItemError
from sievestream.options import Options


@click.command("summarize")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@flags.as_json
@flags.of(Options)
def command(files: tuple[str, ...], as_json: bool, **values: Any) -> None:
    """Summarise files in one process, with no broker. `-` is standard input."""
    from sievestream.cli.inputs import Input
    from sievestream.formats.records import Origin
    from sievestream.summarizer import Stream

    stream = Stream(flags.read(Options, values))
    given = Input(files)
    for source, record in given.read():
        try:
            stream.add(record.data, Origin(record.place, source, time.time()))
        except ItemError as error:
            given.reject(record.place, str(error))
    given.require_some()
    for summary in stream.summaries(final=True):
        display.show(summary, as_json=as_json)
