"""`sievestream watch`."""

from contextlib import suppress
from itertools import chain
from typing import TYPE_CHECKING, Any

import click

from sievestream.cli import flags
from sievestream.cli.display import GROUP_TABLES, Tables, note
from sievestream.model import limits
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError

if TYPE_CHECKING:
    from sievestream.kafka.client.summaries import Follower


def connect(cluster: Cluster, group: str | None) -> "Follower":
    from sievestream.kafka.client.clients import Clients
    from sievestream.kafka.client.summaries import Follower
    from sievestream.kafka.client.topics import Topics, require

    clients = Clients(cluster).connect()
    require(clients, Topics(cluster.name).summaries, "Start `sievestream run`, or check --name")
    return Follower(clients, group)


def check_group(follower: "Follower", group: str | None, cluster: Cluster) -> None:
    if group is not None and follower.grouped is False:
        raise SievestreamError(
            f"the summaries on {cluster.name}.summaries have no groups. "
            "Leave out --group, or run the service with --group-by or --board"
        )


@click.command("watch")
@click.option("--once", is_flag=True, help="Print the current summary, or each group's, and stop.")
@click.option("--group", metavar="G", help="Follow one group. '' is the items that have no value.")
@flags.as_json
@flags.of(Cluster)
def command(once: bool, group: str | None, as_json: bool, **values: Any) -> None:
    """Print the current summary, then each new one."""
    cluster = flags.read(Cluster, values)
    follower, topic = connect(cluster, group), f"{cluster.name}.summaries"
    with suppress(KeyboardInterrupt):
        tables = Tables(grouped=False)
        present, has_more = follower.present(limits.GROUPS if as_json else GROUP_TABLES)
        if has_more:
            note(f"These are the {len(present):,} groups that changed last. --group names any one.")
        if not present and (group is None or follower.grouped is not False):
            of = "" if group is None else f' of the group "{group}"'
            note(f"There is no summary{of} on {topic} yet. Waiting for one.")
        for turn, summaries in enumerate(chain([present], follower.changes())):
            check_group(follower, group, cluster)
            for summary in summaries[:1] if once and turn else summaries:
                tables.grouped = bool(follower.grouped)
                tables.show(summary, as_json=as_json)
            if once and summaries:
                return
