"""What the agents show to the routes."""

from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics

from sievestream.summary import Summary, to_json


class View:
    def __init__(self, *, serves_summary: bool) -> None:
        self.serves_summary = serves_summary
        self.waiting_for: dict[str, str] = {}
        """By part of the process. It is ready when this is empty."""
        self.summary: Summary | None = None
        self.registry = CollectorRegistry()
        disable_created_metrics()
        ProcessCollector(namespace="sievestream", registry=self.registry)
        self._json: str | None = None

    def show(self, summary: Summary) -> None:
        self.summary, self._json = summary, None

    @property
    def json(self) -> str | None:
        if self._json is None and self.summary:
            self._json = to_json(self.summary)
        return self._json
