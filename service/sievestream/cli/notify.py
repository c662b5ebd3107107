"""`sievestream notify`: what each target is sent, and what it has been told."""

import logging
import re
import signal
import time
from pathlib import Path
from threading import Event
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

import click
import filelock
import msgspec
import platformdirs
from pydantic import Field

from sievestream.cli import flags
from sievestream.cli.display import counted, printable
from sievestream.collectors.output import digest, read_state, write_state
from sievestream.model import limits
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError, UsageError
from sievestream.model.options import OptionGroup
from sievestream.model.summary import Pick, Summary

log = logging.getLogger(__name__)

REMEMBERED = 200_000
"""Stories for each target. Those that were shown longest ago are forgotten."""
_WAITING = 10_000
_QUIET, _LONGEST_BURST, _LONGEST_RETRY = 2, 10, 60
"""Seconds. A burst ends when no story has come for the first, or after the second."""

_LOOK_ALIKES = str.maketrans("<>[]*`~|\\", "‹›［］∗ˋ∼∣＼")
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])")
"""An underscore that is not inside a word."""
_EMOJI = r":(?=[\w+-]+:)"
_SIGILS = re.compile(rf"[@#]|&(?=#?\w+;)|{_EMOJI}")
"""What begins a mention, a channel, an HTML entity or an emoji's name."""


def inert(text: str, length: int) -> str:
    """Text that no chat acts on. Many read markup even in what Apprise sends as plain text."""
    text = printable(text)
    if len(text) > length:
        text = text[:length] + "…"
    text = _EMPHASIS.sub("＿", text.translate(_LOOK_ALIKES))
    return _SIGILS.sub("\\g<0>\N{ZERO WIDTH SPACE}", text)


def _link(url: str | None) -> str:
    if not url or len(url) > 1000 or not url.lower().startswith(("http://", "https://")):
        return ""
    url = quote(url, safe=":/?#&=%+,").replace("~", "%7E")
    return _EMPHASIS.sub("%5F", re.sub(_EMOJI, "%3A", url))


class News(NamedTuple):
    """A story as it is told. Users' text never begins a line, where it could be a command."""

    heading: str
    post: str

    @classmethod
    def of(cls, pick: Pick, summary: Summary) -> "News":
        text = pick.text or " ".join(pick.keywords) or pick.id
        post = f"“{inert(text, 300)}” ({inert(pick.source, 60)})\n{_link(pick.url)}".rstrip()
        heading = f"“{inert(pick.label or text, 80)}”"
        if summary.group:
            heading += f" in “{inert(summary.group, 60)}”"
        if pick.posts:
            about = "about " if summary.estimated else ""
            heading += f": {about}{counted(pick.posts, 'post')}"
        if pick.sources:
            heading += f" from {counted(pick.sources, 'source')}"
        return cls(heading, post)


def message(news: list[News], room: int) -> str:
    """All of a burst. If that is too long, its headings, and then only the first of those."""
    whole = "\n\n".join(f"{one.heading}\n{one.post}" for one in news)
    if len(whole) <= room or len(news) == 1:
        return whole
    lines: list[str] = []
    for one in news:
        room -= len(one.heading) + 1
        if lines and room < len("and 10,000 more"):
            return "\n".join([*lines, f"and {len(news) - len(lines):,} more"])
        lines.append(one.heading)
    return "\n".join(lines)


class _Stored(msgspec.Struct):
    format: Literal[1]
    told: list[str] = []
    """Hashes of the stories, with the one that was shown last at the end."""


class Target:
    """One of Apprise's URLs. Each has its own memory, so one that is down makes no other repeat.

    A URL holds secrets, so errors name it by its `number`, and quote nothing that Apprise says.
    """

    def __init__(self, url: str, number: int, folder: Path, group: str | None) -> None:
        try:
            import apprise
        except ImportError:
            message = "notify needs the notify extra: pip install '.[notify]'"
            raise SievestreamError(message) from None

        self._client = apprise.Apprise()
        try:
            is_valid = self._client.add(url) and len(self._client) == 1
        except Exception:
            is_valid = False
        if not is_valid:
            raise UsageError(
                f"URL {number} is not one that Apprise can use. Write it as in json://HOST/PATH, "
                "put spaces between URLs, and install any package that its service needs"
            )
        service = self._client[0]
        # A service that refused a long message would refuse it at every retry.
        if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
            service.overflow_mode = apprise.OverflowMode.TRUNCATE
        self._room = service.body_maxlen * 3 // 4  # The rest is for the title and for escapes.
        self.name = f"URL {number} ({service.service_name})"
        self.path = folder / f"{digest(repr((url, group)))}.json"
        self._told: dict[str, None] = {}
        self._waiting: dict[str, tuple[object, News]] = {}
        """Each story that is yet to be told, after the group and window that it is in."""
        self._first_at = self._due_at = self._retry_after = 0.0

    def lock(self) -> None:
        """For as long as this object lives."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = filelock.FileLock(self.path.with_suffix(".lock"))
        try:
            self._lock.acquire(blocking=False)
        except filelock.Timeout:
            raise SievestreamError(f"another `notify` already tells {self.name}") from None

    def load(self) -> bool:
        """Whether it has run before."""
        stored = read_state(self.path, _Stored)
        self._told = dict.fromkeys(stored.told if stored else ())
        return stored is not None

    def see(self, summary: Summary, picks: list[Pick], now: float) -> None:
        """`picks` are those of the summary that are large enough to tell."""
        place = summary.group, summary.window.start if summary.window else None
        shown = {digest(repr((summary.group, pick.story or pick.id))): pick for pick in picks}
        if self._retry_after:
            # What leaves during an outage may have been deleted or muted.
            for key, (its_place, _) in list(self._waiting.items()):
                if its_place == place and key not in shown:
                    del self._waiting[key]
        for key, pick in shown.items():
            if key in self._told:
                self._told[key] = self._told.pop(key)
                continue
            if not self._waiting:
                self._first_at = now
            if key not in self._waiting and not self._retry_after:
                self._due_at = min(now + _QUIET, self._first_at + _LONGEST_BURST)
            self._waiting[key] = place, News.of(pick, summary)

    def send_if_due(self, now: float) -> None:
        """Sends first and stores second, so a crash between them repeats a message."""
        if not self._waiting or now < self._due_at:
            return
        news = [one for _, one in self._waiting.values()]
        title = counted(len(news), "new story", "new stories")
        logged: list[str] = []
        is_sent = self._client.notify(
            message(news, self._room),
            title,
            body_format="text",
            timeout=30,
            log_callback=lambda entry, _: logged.append(entry.message),
        )
        if is_sent:
            self.mark_told()
            self._retry_after = 0
            log.info("told %s of %s", self.name, title)
            return
        status = re.search(r"error=([45]\d\d)\b", " ".join(logged))
        cause = f"answered HTTP {status[1]}" if status else "could not be reached, or refused"
        self._retry_after = min(2 * self._retry_after or _QUIET, _LONGEST_RETRY)
        self._due_at = now + self._retry_after
        self._waiting = dict(list(self._waiting.items())[-_WAITING:])
        log.warning("%s %s. Trying again in %d s", self.name, cause, self._retry_after)

    def mark_told(self) -> None:
        """Stores that all that is waiting needs no more telling."""
        told = [*self._told, *self._waiting][-REMEMBERED:]
        write_state(self.path, _Stored(1, told))
        self._told, self._waiting = dict.fromkeys(told), {}


class Notifying(OptionGroup):
    min_posts: int = Field(1, ge=1, description="The posts that a story needs to be told.")
    min_sources: int = Field(1, ge=1, description="The different sources that it needs.")
    data_dir: Path | None = Field(
        None, description="Where it remembers what it told. [default: the user's state folder]"
    )

    def worth_telling(self, summary: Summary) -> list[Pick]:
        if summary.objective != "stories":
            return summary.items
        return [
            pick
            for pick in summary.items
            if (pick.posts or pick.similar or 1) >= self.min_posts
            and (pick.sources or 1) >= self.min_sources
        ]


@click.command("notify")
@click.argument("urls", metavar="URL...", nargs=-1, envvar=flags.variable("notify"))
@click.option("--group", metavar="G", help="Follow one group. '' is the items that have no value.")
@click.option("--dry-run", is_flag=True, help="Check the URLs and the options, and send nothing.")
@flags.of(Notifying, Cluster)
@flags.log_level("info")
def command(
    urls: tuple[str, ...], group: str | None, dry_run: bool, log_level: str, **values: Any
) -> None:
    """Tell a chat, a phone or a webhook when a story breaks.

    URLs are Apprise's, as in json://HOST/PATH. To keep their secrets out of the list of processes,
    give them in SIEVESTREAM_NOTIFY, separated by spaces.
    """
    cluster, options = flags.read(Cluster, values), flags.read(Notifying, values)
    if not urls:
        raise UsageError("name some of Apprise's URLs, as arguments or in SIEVESTREAM_NOTIFY")
    logging.getLogger("sievestream").setLevel(log_level.upper())
    # Apprise and the clients that it uses log URLs, with their secrets.
    for handler in logging.getLogger().handlers:
        handler.addFilter(logging.Filter("sievestream"))

    folder = (options.data_dir or platformdirs.user_state_path("sievestream")) / cluster.name
    targets = [
        Target(url, urls.index(url) + 1, folder / "notify", group) for url in dict.fromkeys(urls)
    ]
    if not dry_run:
        for target in targets:
            target.lock()
    new = [target for target in targets if not target.load()]
    if dry_run:
        return

    from sievestream.kafka.client.summaries import Follower

    follower = Follower.connect(cluster, group)
    present, _ = follower.present(limits.GROUPS)

    def show(summary: Summary) -> None:
        for target in targets:
            target.see(summary, options.worth_telling(summary), time.monotonic())

    for summary in present:
        show(summary)
    for target in new:  # They have not run before, so what is shown now is old to them.
        target.mark_told()
    stopping = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    log.info("following %s for %s", cluster.name, ", ".join(target.name for target in targets))

    # A window before these can still close, and be published with its old stories.
    starts = {summary.group: summary.window.start for summary in present if summary.window}
    for summaries in follower.changes():
        for summary in summaries:
            window = summary.window
            if not window or window.start >= starts.get(summary.group, window.start):
                show(summary)
        for target in targets:
            target.send_if_due(time.monotonic())
        if stopping.is_set():
            return
