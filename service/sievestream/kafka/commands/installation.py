"""Checks that the installed packages can run the service, by starting its parts without Kafka."""

import asyncio
import tempfile
from importlib import import_module
from pathlib import Path

from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.health import Finding, Level
from sievestream.model.errors import REINSTALL


def findings(clients: Clients) -> list[Finding]:
    try:
        with tempfile.TemporaryDirectory(prefix="sievestream-") as folder:
            asyncio.run(_start_parts(clients, Path(folder)))
    except Exception as error:  # A package at a wrong version can fail in any way.
        problem = f"this installation cannot start ({type(error).__name__}: {error})"
        return [Finding(Level.BLOCKER, problem, REINSTALL)]
    return []


async def _start_parts(clients: Clients, folder: Path) -> None:
    """Faust and RocksDB import much of their code only when they start."""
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
