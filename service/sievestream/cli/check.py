"""`sievestream check`."""

from typing import Any

import click

from sievestream.cli import flags
from sievestream.cli.display import printable
from sievestream.kafka.client.health import Finding, Level
from sievestream.model.deployment import Cluster, Inputs, Process
from sievestream.model.errors import SievestreamError


@click.command("check")
@flags.of(Process, Cluster, Inputs)
def command(**values: Any) -> None:
    """Say whether this installation, the cluster and your rights are fit for the service.

    Give it the options that `run` would get for its role and cluster. It exits 1 if they are unfit.
    """
    cluster, inputs = flags.read(Cluster, values), flags.read(Inputs, values)
    process = flags.read(Process, values)

    from sievestream.kafka import rules
    from sievestream.kafka.client.clients import Clients
    from sievestream.kafka.commands import installation

    clients = Clients(cluster)
    _report(installation.findings(clients), "this installation")
    clients.connect()
    found = rules.examine(clients, process.role, inputs.patterns)
    found += rules.missing_topics(clients, inputs.patterns, create=process.create_topics)
    found += rules.on_properties(clients)
    _report(found, f"Kafka at {clients.servers}")
    click.echo(f"Kafka at {clients.servers} is fit for the service.")


def _report(found: list[Finding], subject: str) -> None:
    """Prints the findings, the gravest first. Raises if they make `subject` unfit."""
    for level, problem, remedy, _ in sorted(found, key=lambda finding: -finding.level):
        label = "unfit" if level >= Level.FAULT else level.name.lower()
        click.echo(f"{label:8} {printable(problem)}.\n{'':8} {printable(remedy)}.")
    if any(finding.level >= Level.FAULT for finding in found):
        raise SievestreamError(f"{subject} is not fit for the service")
