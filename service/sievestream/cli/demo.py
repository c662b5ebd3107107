"""`sievestream demo`."""

import signal
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import Any

import click

from sievestream.cli import flags, publish
from sievestream.cli.display import Tables, note
from sievestream.model.deployment import Web
from sievestream.model.options import Files, Options

_FEED_RATE = 100.0
_FEED_SECONDS = 25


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

    from sievestream.cli.demo_display import DemoDisplay
    from sievestream.cli.inputs import Input
    from sievestream.cli.sending import send_feed, send_files
    from sievestream.demo.embedded_broker import Services
    from sievestream.demo.run import DemoRun
    from sievestream.inputs.items import Checker
    from sievestream.kafka.commands.publisher import Publisher

    def send(publisher: Publisher) -> None:
        if files:
            send_files(publisher, given, Checker(run.options, run.needs), split=True, rate=rate)
        else:
            seed, speed = run.options.seed, rate or _FEED_RATE
            count = max(1, int(speed * _FEED_SECONDS)) if once else None
            send_feed(publisher, seed=seed, rate=speed, count=count, noise=run.wants_small_talk)

    given = Input(files, options, flags.read(Files, values))
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        run = DemoRun(given.suited(options), has_files=bool(files), once=once, alone=as_json)
        with ExitStack() as stack:
            services = Services(stack)
            page, *others = run.start(services, web)
            for stories in others:
                note(f"Start with the stories, at http://{stories}/")
            whose = "The paper's summary: " if others else ""
            note(f"Broker at {services.broker}. {whose}Live page at http://{page}/")
            if not files:
                note("The news is made up, and so are its outlets.")
            tables = Tables(
                grouped=bool(run.options.grouping),
                reading_from=datetime.now(UTC) if files else None,
            )
            DemoDisplay(run.titles, tables, as_json=as_json).show(run.updates(send), once=once)
    except KeyboardInterrupt:
        if once:
            raise
