"""`sievestream demo`."""

import signal
from typing import Any

import click

from sievestream.cli import flags, publish
from sievestream.model.deployment import Web
from sievestream.model.options import Files, Options


@click.command("demo")
@click.argument("files", nargs=-1, metavar="[FILE...]")
@click.option("--once", is_flag=True, help="Stop when all input is summarised.")
@flags.as_json
@publish.rate
@flags.of(Web, Options, Files)
def command(
    files: tuple[str, ...], once: bool, as_json: bool, rate: float | None, **values: Any
) -> None:
    """Run the whole service on an embedded broker, with files or a made-up news feed.

    For posts, it runs a `stories` summary beside the paper's, unless --json is given.
    """
    options, web = flags.read(Options, values), flags.read(Web, values)
    flags.warn_of_caveat(options)

    from sievestream.cli.demo_run import DemoRun
    from sievestream.cli.inputs import Input

    given = Input(files, options, flags.read(Files, values))
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        DemoRun(given.suited(options), given, once=once, as_json=as_json, rate=rate).run(web)
    except KeyboardInterrupt:
        if once:
            raise
