"""`collect --demo`: the embedded broker, a `stories` summary, and the collector."""

from contextlib import ExitStack

import click

from sievestream.cli import flags
from sievestream.cli.collect_run import CollectRun
from sievestream.cli.display import note
from sievestream.demo.services import CollectorSummary, Services
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.commands.collected import CollectedTopic
from sievestream.model.deployment import Cluster
from sievestream.model.options import Options


def show(collecting: CollectRun, http: str | None) -> None:
    # The summary's settings reach it, unless the collector applies them itself, as it does --words.
    own = click.get_current_context().params.keys()
    kept = set(map(flags.variable, Options.model_fields.keys() - own))
    with ExitStack() as stack:
        services, tally = Services(stack, kept), collecting.tally
        clients = Clients(Cluster(broker=services.broker))
        topic = CollectedTopic(clients, tally.kind, tally.too_large)
        summary = CollectorSummary(services, tally.kind, http, tally.waiting_for)
        note(f"Live page at http://{summary.page}/")
        collecting.run(topic, None, None, lambda: summary.update(tally.waiting_for))
