"""`sievestream run`."""

import logging
from pathlib import Path
from typing import Any

import click

from sievestream.cli import flags
from sievestream.model.deployment import Cluster, Inputs, Process, Web
from sievestream.model.options import Options


@click.command("run")
@click.option("--quiet", is_flag=True, help="Log only warnings and errors.")
@flags.log_level("info")
@click.option(
    "--dry-run", is_flag=True, help="Only check the options, and that they fit the stored state."
)
@click.option("--held", is_flag=True, hidden=True)  # The demo's: see `serve`.
@click.option("--collector-status", type=click.Path(path_type=Path), hidden=True)  # Likewise.
@flags.of(Process, Cluster, Inputs, Web, Options)
def command(
    quiet: bool,
    log_level: str,
    dry_run: bool,
    held: bool,
    collector_status: Path | None,
    **values: Any,
) -> None:
    """Run the service against a broker.

    Give the options that shape the summary to the coordinator. Workers learn them from it.
    """
    process = flags.read(Process, values)
    if_new = {name: value for name, value in process.defaults.items() if values[name] in (None, ())}
    options, cluster = flags.read(Options, values | if_new), flags.read(Cluster, values)
    inputs, web = flags.read(Inputs, values), flags.read(Web, values)

    from sievestream.kafka.coordinator.sources import parse_start

    parse_start(process.start)  # A mistake in it is told before anything starts.
    if dry_run:
        from sievestream import selectors
        from sievestream.kafka.client.clients import Clients
        from sievestream.kafka.client.topics import Topics
        from sievestream.kafka.coordinator.table import check_stored_settings

        selectors.load(options)
        if process.role != "source":
            clients = Clients(cluster).connect()
            # The service may never have run on this cluster.
            if Topics(cluster.name).changelog in clients.admin.list_topics(timeout=30).topics:
                check_stored_settings(clients, options, if_new)
        return

    import asyncio

    from sievestream.kafka.service import serve

    _start_log(log_level, options, quiet=quiet)
    # Not asyncio.run: it would wait for threads that are blocked on a broker that is away.
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    loop.run_until_complete(
        serve(options, cluster, inputs, web, process, if_new, collector_status, held=held)
    )


def _start_log(log_level: str, options: Options, *, quiet: bool) -> None:
    level = logging.getLevelNamesMapping()[log_level.upper()]
    if quiet:
        level = max(level, logging.WARNING)
    else:
        if level <= logging.WARNING:
            flags.warn_of_caveat(options)
        logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", force=True)
    logging.getLogger("sievestream").setLevel(level)
    if level == logging.DEBUG:
        logging.getLogger("librdkafka").setLevel(level)
