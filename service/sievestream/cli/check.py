"""`sievestream check`."""

import tempfile
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sievestream.cli import flags
from sievestream.cli.display import printable
from sievestream.kafka.client.health import Finding, Level
from sievestream.model.deployment import Cluster, Inputs, Process
from sievestream.model.errors import REINSTALL, SievestreamError

if TYPE_CHECKING:
    from sievestream.kafka.client.clients import Clients


@click.command("check")
@flags.of(Process, Cluster, Inputs)
def command(**values: Any) -> None:
    """Say whether this installation, the cluster and your rights are fit for the service.

    Give it the options that `run` would get for its role and cluster. It exits 1 if they are unfit.
    """
    cluster, inputs = flags.read(Cluster, values), flags.read(Inputs, values)
    process = flags.read(Process, values)

    import asyncio

    from sievestream.kafka import rules
    from sievestream.kafka.client.clients import Clients

    clients = Clients(cluster)
    try:
        with tempfile.TemporaryDirectory(prefix="sievestream-") as folder:
            asyncio.run(_start_parts(clients, Path(folder)))
    except Exception as error:  # A package at a wrong version can fail in any way.
        problem = f"this installation cannot start ({type(error).__name__}: {error})"
        _report([Finding(Level.BLOCKER, problem, REINSTALL)], "this installation")
    clients.connect()
    found = rules.examine(clients, process.role, inputs.patterns)
    found += rules.missing_topics(clients, inputs.patterns, create=process.create_topics)
    found += rules.on_properties(clients)
    _report(found, f"Kafka at {clients.servers}")
    click.echo(f"Kafka at {clients.servers} is fit for the service.")


async def _start_parts(clients: "Clients", folder: Path) -> None:
    """Without Kafka. Faust and RocksDB import much of their code only when they start."""
    import_module("sievestream.kafka.service")
    import_module("sievestream.stories.selector")

    from sievestream.kafka.agents import App
    from sievestream.kafka.coordinator.table import StateTable
    from sievestream.kafka.registry.schema_lookup import registry_of
    from sievestream.web.view import View

    registry_of(clients.cluster)
    app = App(clients, View(serves_summary=True), folder)
    table = StateTable(app, clients, "changelog")
    await app.start()
    table.committed({"root": b""}, 0)


def _report(found: list[Finding], subject: str) -> None:
    """Prints the findings, the gravest first. Raises if they make `subject` unfit."""
    for level, problem, remedy, _ in sorted(found, key=lambda finding: -finding.level):
        label = "unfit" if level >= Level.FAULT else level.name.lower()
        click.echo(f"{label:8} {printable(problem)}.\n{'':8} {printable(remedy)}.")
    if any(finding.level >= Level.FAULT for finding in found):
        raise SievestreamError(f"{subject} is not fit for the service")
