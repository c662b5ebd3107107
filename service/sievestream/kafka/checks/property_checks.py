"""Whether the user's Kafka properties all take effect."""

from sievestream.kafka.client import overridden
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.obstacles import Finding, Level


def on_properties(clients: Clients) -> list[Finding]:
    return [
        Finding(
            Level.WARNING,
            f"the Kafka property {name} is ignored, since the service sets it itself",
            overridden.remedy_for(name),
        )
        for name in clients.ignored
    ]
