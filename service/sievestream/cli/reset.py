"""`sievestream reset`."""

import sys
from typing import Any

import click

from sievestream.cli import flags
from sievestream.cli.display import counted, note
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError, UsageError

_SUMMARIES = ("published summary", "published summaries")


@click.command("reset")
@click.option("--yes", is_flag=True, help="Do not ask first.")
@click.option(
    "--create-topics/--no-create-topics",
    default=True,
    envvar=flags.variable("create_topics"),
    help="Create the changelog or the summaries topic if it is missing. [default: on]",
)
@flags.of(Cluster)
def command(yes: bool, create_topics: bool, **values: Any) -> None:
    """Delete a summary's state, and withdraw what it published.

    Stop every coordinator first. The next `run` begins a new summary, with any options.
    Source topics and dead letters are left as they are.
    """
    cluster = flags.read(Cluster, values)

    from sievestream.kafka.client.clients import Clients
    from sievestream.kafka.commands.reset import Reset

    clients = Clients(cluster).connect()
    reset = Reset(clients, note)
    if not yes:
        name, (counts, published) = cluster.name, reset.preview()
        with_counts = f", with {counts.seen:,} records counted" if counts else ""
        note(f"This would reset {name} at {clients.servers}:")
        note(f"- delete its state on {name}.changelog{with_counts}")
        note(f"- withdraw {counted(published, *_SUMMARIES)} on {name}.summaries")
        note(f"- delete the offsets of the group {name}.sources")
        note("Sources and dead letters stay. What the sources no longer hold is lost for good.")
        if not (sys.stdin and sys.stdin.isatty()):
            raise UsageError("there is no terminal to ask on. To reset the summary, add --yes")
        if not click.confirm(f"Reset {cluster.name}?", err=True):
            raise SievestreamError("nothing has been reset")
    withdrawn = reset.run(create_topics=create_topics)
    click.echo(
        f"Deleted the state of {cluster.name}, and withdrew {counted(withdrawn, *_SUMMARIES)}. "
        "The next `sievestream run` begins a new summary, with any options."
    )
