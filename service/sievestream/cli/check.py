"""`sievestream check`."""

from typing import Any

import click

from sievestream.cli import flags
from sievestream.cli.display import printable
from sievestream.model.deployment import Cluster, Inputs, Process
from sievestream.model.errors import SievestreamError


@click.command("check")
@flags.of(Process, Cluster, Inputs)
def command(**values: Any) -> None:
    """Say whether the cluster, the topics and the rights are fit for the service.

    Give it the options that `run` would get for its role and cluster. It exits 1 if they are unfit.
    """
    cluster, inputs = flags.read(Cluster, values), flags.read(Inputs, values)
    process = flags.read(Process, values)

    from sievestream.kafka import checks
    from sievestream.kafka.clients import Clients
    from sievestream.kafka.findings import Level

    clients = Clients(cluster)
    clients.connect()
    found = checks.examine(clients, process.role, inputs.patterns)
    found += checks.missing_topics(clients, inputs.patterns, create=process.create_topics)
    for level, problem, remedy in sorted(found, key=lambda finding: -finding.level):
        label = "unfit" if level >= Level.FAULT else level.name.lower()
        click.echo(f"{label:8} {printable(problem)}.\n{'':8} {printable(remedy)}.")
    if any(finding.level >= Level.FAULT for finding in found):
        raise SievestreamError(f"Kafka at {clients.servers} is not fit for the service")
    click.echo(f"Kafka at {clients.servers} is fit for the service.")
