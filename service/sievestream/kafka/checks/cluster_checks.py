"""Everything that can be found out about a cluster beforehand. A check changes no setting."""

from collections.abc import Iterator

from confluent_kafka.admin import ClusterMetadata

from sievestream.kafka.checks import broker_checks, rights_checks, source_checks, topic_checks
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.obstacles import Finding, Level
from sievestream.kafka.client.source_topics import Catalog
from sievestream.kafka.client.topics import Topics
from sievestream.model.source_patterns import included, matching, with_default


def examine(clients: Clients, role: str, patterns: list[str]) -> list[Finding]:
    """The gravest first. Raises KafkaException if the brokers stop answering."""
    cluster = clients.admin.list_topics(timeout=30)
    catalog = Catalog(clients)
    is_given = bool(included(patterns))
    patterns = with_default(patterns, catalog.default_sources)
    matches = catalog.match(included(patterns))
    sources = sorted(matching(patterns, matches.topics.keys() & cluster.topics.keys()))
    found = list(
        broker_checks.on_brokers(clients, len(cluster.brokers), coordinates=role != "source")
    )
    # Where Kafka cannot make its own topics, a question about a group only times out.
    if all(finding.level < Level.BLOCKER for finding in found):
        found += rights_checks.on_groups(clients, role)
    found += topic_checks.on_own_topics(clients, cluster)
    found += rights_checks.on_topics(clients, role, sources)
    found += _leaderless(cluster, sources)
    if is_given:
        found += source_checks.unmatched(clients, patterns).findings
    # A worker without --sources excludes from its coordinator's, which are not known here.
    if is_given or role != "source":
        found += source_checks.idle_exclusions(patterns, matches)
    return sorted(found, key=lambda finding: -finding.level)


def missing_topics(clients: Clients, patterns: list[str], *, create: bool) -> list[Finding]:
    """`create` says whether the service would try to create them."""
    visible = clients.admin.list_topics(timeout=30).topics
    missing = [t.name for t in Topics(clients.name).needed(patterns) if t.name not in visible]
    if not missing:
        return []
    problem = f"these topics are missing, or hidden from this user: {', '.join(missing)}"
    if not create:
        return [Finding(Level.BLOCKER, problem, "`sievestream topics` creates them")]
    return [Finding(Level.NOTE, problem, "`run` creates them, if it has the Create right")]


def _leaderless(cluster: ClusterMetadata, sources: list[str]) -> Iterator[Finding]:
    for name in sources:
        offline = [p for p in cluster.topics[name].partitions.values() if p.leader < 0]
        if offline:
            yield Finding(
                Level.FAULT,
                f"{name} has no leader for the partitions {sorted(p.id for p in offline)}",
                f"Start the brokers {sorted({b for p in offline for b in p.replicas})}",
            )
