"""The demo: a broker, one or two summaries as real processes, and a feed."""

import os
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future

from sievestream import selectors
from sievestream.demo.services import Services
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
        if not alone and options.objective != "stories" and _is_for_words(options):
            self._options = {
                _MAIN: _changed(options, without=_ONLY_FOR_STORIES),
                _STORIES: _changed(options, without={"plain"}, objective="stories"),
            }
        needs = {name: selectors.load(one).needs for name, one in self._options.items()}
        self.options, self.needs = self._options[_MAIN], needs[_MAIN]
        """The main summary's."""
        if self.needs.content == "vector" and not has_files:
            raise UsageError("the made-up feed has no vectors. Give logdet a file that has")
        self.titles = {name: title for name, title in _TITLES.items() if name in self._options}
        self._has_files, self._once = has_files, once
        self._coordinators: dict[str, subprocess.Popen[bytes]] = {}

    @property
    def wants_small_talk(self) -> bool:
        """It is from thousands of accounts, whose groups would bury the outlets."""
        has_stories = any(one.objective == "stories" for one in self._options.values())
        return has_stories and self.options.group_by != "source"

    def start(self, services: Services, web: Web) -> list[str]:
        """Returns the addresses of the pages, with the main summary's first."""
        self._services = services
        self._clients = {n: Clients(Cluster(broker=services.broker, name=n)) for n in self._options}
        for name, client in self._clients.items():
            client.connect()
            topics.ensure(client, topics.Topics(name).own)
        pages = self._pages(web)
        self._start_processes(pages)
        return [page.http for page in pages.values()]

    def _pages(self, web: Web) -> dict[str, Web]:
        """The stories are on the port after the main page's if it is free, as after a restart."""
        is_default = "http" not in web.model_fields_set
        main = self._services.page_address(web.http, is_default=is_default)
        if _STORIES not in self._options:
            return {_MAIN: Web(http=main, link=web.link)}
        port = split_address(web.http)[1]
        next_port = port + 1 if 0 < port < _LAST_PORT else 0
        stories = self._services.page_address(f"127.0.0.1:{next_port}", is_default=True)
        return {
            _MAIN: Web(http=main, link=web.link or f"{_TITLES[_STORIES]}=http://{stories}/"),
            _STORIES: Web(http=stories, link=f"{_TITLES[_MAIN]}=http://{main}/"),
        }

    def _start_processes(self, pages: dict[str, Web]) -> None:
        main = topics.Topics(_MAIN)
        [sources] = main.default_sources

        def start(label: str, name: str, role: str, web: Web) -> subprocess.Popen[bytes]:
            options = self._options[name]
            env = {f"SIEVESTREAM_{f.upper()}": options.spelled(f) for f in options.model_fields_set}
            flags = ["--role", role, "--name", name, "--sources", sources, "--http", web.http]
            flags += ["--strip-prefix", main.source_prefix]
            flags += [f"--link={web.link}"] * bool(web.link) + ["--held"] * self._has_files
            return self._services.start(label, flags, os.environ | env)

        self._coordinators[_MAIN] = start("coordinator", _MAIN, "coordinator", pages[_MAIN])
        for label in ("first worker", "second worker"):
            start(label, _MAIN, "source", Web(http="127.0.0.1:0"))
        if _STORIES in pages:
            self._coordinators[_STORIES] = start(
                "stories process", _STORIES, "all", pages[_STORIES]
            )

    def updates(self, publish: Callable[[Publisher], None]) -> Iterator[tuple[str, Summary]]:
        """Summaries with their names. With `once`, the last of each name covers all the input."""
        clients = self._clients
        publisher, published = Publisher(clients[_MAIN]), Future[None]()

        def in_background() -> None:
            try:
                publish(publisher)
                published.set_result(None)
            except Exception as error:
                published.set_exception(error)

        threading.Thread(target=in_background, daemon=True).start()
        running = {name: self._follow(one, publisher, published) for name, one in clients.items()}
        while running:
            for name in list(running):
                summaries = next(running[name], None)
                if summaries is None:
                    del running[name]
                yield from ((name, summary) for summary in summaries or ())

    def _follow(
        self, clients: Clients, publisher: Publisher, published: Future[None]
    ) -> Iterator[list[Summary]]:
        """One name's summaries, and an empty list while it waits."""
        seen, held = 0, self._has_files and not self._once
        for summaries in Follower(clients).changes():
            yield summaries
            seen = summaries[-1].stats.seen if summaries else seen
            self._services.check()
            if published.done():
                published.result()
                # One batch can publish many windows and groups, so wait until no more come.
                if self._once and seen >= publisher.sent and not summaries:
                    if not seen:
                        yield list(RecordStream(self._options[clients.name], Method()).summaries())
                    return
                if held and seen and seen >= publisher.sent:
                    held = False
                    self._coordinators[clients.name].send_signal(signal.SIGUSR1)


def _is_for_words(options: Options) -> bool:
    """Not the user's own objective either, which may well be for vectors."""
    return selectors.load(_changed(options, without=_ONLY_FOR_STORIES)).needs.content == "words"


def _changed(options: Options, *, without: set[str], **values: str) -> Options:
    return Options.checked(
        options.model_dump(include=options.model_fields_set - without) | values, flags=True
    )
