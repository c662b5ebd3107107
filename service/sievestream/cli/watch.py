"""`sievestream watch`."""

from contextlib import suppress
from itertools import chain
from typing import Any

import click

from sievestream.cli import flags
from sievestream.cli.display import GROUP_TABLES, Tables, note
from sievestream.model import limits
from sievestream.model.deployment import Cluster


@click.command("watch")
@click.option("--once", is_flag=True, help="Print the current summary, or each group's, and stop.")
@click.option("--group", metavar="G", help="Follow one group. '' is the items that have no value.")
@flags.as_json
@flags.of(Cluster)
def command(once: bool, group: str | None, as_json: bool, **values: Any) -> None:
    """Print the current summary, then each new one."""
    cluster = flags.read(Cluster, values)

    from sievestream.kafka.client.summaries import Follower

    follower = Follower.connect(cluster, group)
    with suppress(KeyboardInterrupt):
        tables = Tables(grouped=False)
        present, has_more = follower.present(limits.GROUPS if as_json else GROUP_TABLES)
        if has_more:
            note(f"These are the {len(present):,} groups that changed last. --group names any one.")
        if not present:
            of = "" if group is None else f' of the group "{group}"'
            note(f"There is no summary{of} on {follower.topic} yet. Waiting for one.")
        for turn, summaries in enumerate(chain([present], follower.changes())):
            for summary in summaries[:1] if once and turn else summaries:
                tables.grouped = bool(follower.grouped)
                tables.show(summary, as_json=as_json)
            if once and summaries:
                return
