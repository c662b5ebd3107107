"""`sievestream topics`."""

from typing import Any

import click

from sievestream.cli import flags
from sievestream.model.deployment import Cluster, Inputs, with_default


@click.command("topics")
@click.option("--dry-run", is_flag=True, help="Only list them. No broker is needed.")
@flags.of(Cluster, Inputs)
def command(dry_run: bool, **values: Any) -> None:
    """Create the service's missing topics, and list them all."""
    cluster, inputs = flags.read(Cluster, values), flags.read(Inputs, values)

    from sievestream.kafka.client import topics
    from sievestream.kafka.client.clients import Clients
    from sievestream.kafka.client.source_topics import Catalog

    names = topics.Topics(cluster.name)
    listed = names.needed(inputs.patterns)
    created = []
    if not dry_run:
        clients = Clients(cluster).connect()
        created = topics.ensure(clients, listed)
        found = Catalog(clients).match(with_default(inputs.patterns, names.default_sources))
        others = found.keys() - {topic.name for topic in listed}
        listed += [topics.Topic(name, "input", {}) for name in sorted(others)]
    width = max(len(topic.name) for topic in listed)
    for topic in listed:
        state = ""
        if not dry_run:
            state = "created  " if topic.name in created else "exists   "
        config = " ".join(f"{name}={value}" for name, value in topic.config.items())
        click.echo(f"{topic.name:{width}}  {state}{topic.purpose:24} {config}".rstrip())
