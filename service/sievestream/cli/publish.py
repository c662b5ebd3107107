"""`sievestream publish`."""

import secrets
import signal
from contextlib import suppress
from typing import Any

import click

from sievestream.cli import flags
from sievestream.cli.display import note
from sievestream.model.deployment import Cluster
from sievestream.model.errors import UsageError
from sievestream.model.options import Files, Reading

_FEED_RATE = 10

rate = click.option(
    "--rate", type=click.FloatRange(1e-3, 1e9), metavar="N", help="Send N records a second."
)


@click.command("publish")
@click.argument("files", nargs=-1, metavar="FILE...")
@click.option("--source", help="Send to <name>.source.SOURCE. [default: the file's name]")
@click.option("--split", is_flag=True, help="Give the first 64 values of `source` a topic each.")
@click.option("--made-up", is_flag=True, help="Send the demo's made-up news, without end.")
@click.option("--noise", is_flag=True, help="With --made-up: add readers, small talk and spam.")
@rate
@flags.of(Cluster, Reading, Files)
def command(
    files: tuple[str, ...],
    source: str | None,
    split: bool,
    made_up: bool,
    noise: bool,
    rate: float | None,
    **values: Any,
) -> None:
    """Send files to source topics, keyed by id. `-` is standard input."""
    if bool(files) == made_up:
        raise UsageError("name the files to send, or give --made-up, but not both")
    if noise and not made_up:
        raise UsageError("--noise adds to the made-up news. Give --made-up in place of the files")
    cluster = flags.read(Cluster, values)

    from sievestream.cli.inputs import Input
    from sievestream.cli.sending import send_feed, send_files
    from sievestream.kafka.client.clients import Clients
    from sievestream.kafka.client.topics import Topics
    from sievestream.kafka.commands.publisher import Publisher

    names = Topics(cluster.name)
    if source is not None and (
        not source or names.source(source).name != names.source_prefix + source
    ):
        raise UsageError(f"--source {source}: use letters, digits, dots, dashes and underscores")
    given = Input(files, flags.read(Reading, values), flags.read(Files, values))
    publisher = Publisher(Clients(cluster).connect())
    if made_up:
        note("Sending made-up news, from made-up outlets.")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            send_feed(publisher, seed=secrets.randbits(32), rate=rate or _FEED_RATE, noise=noise)
        return
    send_files(publisher, given, None, source=source, split=split, rate=rate)
    if publisher.sent:
        note(f"Sent {publisher.sent:,} records to {', '.join(sorted(publisher.topics))}.")
