"""Whether the processes of one summary were given different sources."""

from collections.abc import Iterable

from sievestream.kafka.client.source_topics import Catalog
from sievestream.model.source_patterns import spelled

_MOST_SHOWN = 5


def difference_in_sources(
    catalog: Catalog, coordinator: list[str], workers: Iterable[list[str]]
) -> str | None:
    """The difference between their patterns, if there is one. It may block, as `catalog` does."""
    own, theirs = spelled(coordinator), {spelled(patterns) for patterns in workers if patterns}
    if not (others := sorted(theirs - {own})):
        return None
    # Only the workers were given sources, and they agree.
    is_default = coordinator == catalog.default_sources
    if len(theirs) == 1 and is_default and not catalog.match(coordinator).topics:
        return None
    shown = ", and a worker has ".join(others[:_MOST_SHOWN])
    return (
        f"the processes of this summary differ in their sources: a coordinator has {own}, and a "
        f"worker has {shown}. The summary covers whatever any worker reads. Unless that is "
        "meant, give them the same, or give each summary its own --name"
    )
