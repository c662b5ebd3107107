"""`sievestream watch`."""

from contextlib import suppress
from typing import Any

import click

from sievestream.cli import display, flags
from sievestream.cli.display import note
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError


@click.command("watch")
@click.option("--once", is_flag=True, help="Print one summary and stop.")
@flags.as_json
@flags.of(Cluster)
def command(once: bool, as_json: bool, **values: Any) -> None:
    """Print the current summary, then each new one."""
    cluster = flags.read(Cluster, values)

    from sievestream.kafka.clients import Clients
    from sievestream.kafka.summaries import follow
    from sievestream.kafka.topics import Topics

    clients = Clients(cluster)
    clients.connect()
    topic = Topics(cluster.name).summaries
    if topic not in clients.admin.list_topics(timeout=30).topics:
        raise SievestreamError(
            f"there is no topic {topic}. Start `sievestream run`, or check --name"
        )
    with suppress(KeyboardInterrupt):
        for turn, summaries in enumerate(follow(clients)):
            if turn == 0 and not summaries:
                note(f"There is no summary on {topic} yet. Waiting for the first.")
            for summary in summaries:
                display.show(summary, as_json=as_json)
                if once:
                    return
