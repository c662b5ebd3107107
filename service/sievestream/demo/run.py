"""The demo: a broker, one or two summaries as real processes, and a feed."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future

from sievestream import selectors
from sievestream.demo.embedded_broker import Services
from sievestream.kafka.client import topics
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.summaries import Follower
from sievestream.kafka.commands.publisher import Publisher
from sievestream.library.record_stream import RecordStream
from sievestream.model.deployment import Cluster, Web, split_address
from sievestream.model.errors import UsageError
from sievestream.model.options import Method, Options
from sievestream.model.summary import Summary

# The summaries' names. They, the titles and the ports are the same as in Compose.
_MAIN, _STORIES = "sievestream", "stories"
_TITLES = {_STORIES: "Stories", _MAIN: "The paper's summary"}
_LAST_PORT = 65535
_ONLY_FOR_STORIES = {"sample", "trending", "embed"}


class DemoRun:
    def __init__(self, options: Options, *, has_files: bool, once: bool, alone: bool) -> None:
        """Unless the summary is to be `alone`, one of posts gets a `stories` summary beside it."""
        self._options = {_MAIN: options}
        if not alone and options.objective != "stories":
            main = _changed(options, without=_ONLY_FOR_STORIES)
            # It asks the objective, since the user's own may well be for vectors.
            if selectors.load(main).needs.content == "words":
                stories = _changed(options, without={"plain"}, objective="stories")
                self._options = {_MAIN: main, _STORIES: stories}
        needs = {name: selectors.load(one).needs for name, one in self._options.items()}
        self.options, self.needs = self._options[_MAIN], needs[_MAIN]
        """The main summary's."""
        if self.needs.content == "vector" and not has_files:
            raise UsageError("the made-up feed has no vectors. Give logdet a file that has")
        self.titles = {name: title for name, title in _TITLES.items() if name in self._options}
        self._has_files, self._once = has_files, once
        has_stories = any(one.objective == "stories" for one in self._options.values())
        self.wants_small_talk = has_stories and options.group_by != "source"
        """It is from thousands of accounts, whose groups would bury the outlets."""

    def start(self, services: Services, web: Web) -> list[str]:
        """Returns the addresses of the pages, with the main summary's first."""
        self._services = services
        self._clients = {n: Clients(Cluster(broker=services.broker, name=n)) for n in self._options}
        for name, client in self._clients.items():
            client.connect()
            topics.ensure(client, topics.Topics(name).own)
        main = services.page_address(web.http, is_default="http" not in web.model_fields_set)
        pages, link = [main], web.link
        if _STORIES in self._options:
            # On the port after the main page's if that is free, as it is after a restart.
            port = split_address(web.http)[1]
            next_port = port + 1 if 0 < port < _LAST_PORT else 0
            pages.append(services.page_address(f"127.0.0.1:{next_port}", is_default=True))
            link = link or f"{_TITLES[_STORIES]}=http://{pages[1]}/"
            self._start(_STORIES, _STORIES, "all", pages[1], f"{_TITLES[_MAIN]}=http://{main}/")
        self._start(_MAIN, _MAIN, "coordinator", main, link)
        for label in ("first worker", "second worker"):
            self._start(label, _MAIN, "source", "127.0.0.1:0", None)
        return pages

    def _start(self, label: str, name: str, role: str, http: str, link: str | None) -> None:
        """A process that coordinates has its summary's `name` as its `label`."""
        main, options = topics.Topics(_MAIN), self._options[name]
        [sources] = main.default_sources
        env = {f"SIEVESTREAM_{f.upper()}": options.spelled(f) for f in options.model_fields_set}
        flags = ["--role", role, "--name", name, "--sources", sources, "--http", http]
        flags += ["--strip-prefix", main.source_prefix]
        if link:
            flags.append(f"--link={link}")
        if self._has_files:
            flags.append("--held")
        self._services.start(label, flags, env)

    def updates(self, publish: Callable[[Publisher], None]) -> Iterator[tuple[str, Summary]]:
        """Summaries with their names. With `once`, the last of each name covers all the input."""
        publisher, published = Publisher(self._clients[_MAIN]), Future[None]()

        def in_background() -> None:
            try:
                publish(publisher)
                published.set_result(None)
            except Exception as error:
                published.set_exception(error)

        threading.Thread(target=in_background, daemon=True).start()
        running = {name: Follower(one).changes() for name, one in self._clients.items()}
        seen, held = dict.fromkeys(running, 0), set(running if self._has_files else ())
        while running:
            for name in list(running):
                summaries = next(running[name])
                for summary in summaries:
                    yield name, summary
                    seen[name] = summary.stats.seen
                self._services.check()
                if not published.done():
                    continue
                published.result()
                if seen[name] < publisher.sent:
                    continue
                # One batch can publish many windows and groups, so wait until no more come.
                if self._once and not summaries:
                    del running[name]
                    if not seen[name]:
                        empty = RecordStream(self._options[name], Method())
                        yield from ((name, summary) for summary in empty.summaries())
                elif not self._once and seen[name] and name in held:
                    held.remove(name)
                    self._services.processes[name].send_signal(signal.SIGUSR1)


def _changed(options: Options, *, without: set[str], **values: str) -> Options:
    return Options.checked(
        options.model_dump(include=options.model_fields_set - without) | values, flags=True
    )
