"""`sievestream notify`."""

import logging
import signal
import time
from pathlib import Path
from threading import Event
from typing import Any

import click
import platformdirs
from pydantic import Field

from sievestream.cli import flags, watch
from sievestream.model import limits
from sievestream.model.deployment import Cluster
from sievestream.model.errors import UsageError
from sievestream.model.options import OptionGroup
from sievestream.model.summary import Pick, Summary

log = logging.getLogger(__name__)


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

    from sievestream.cli.targets import Target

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

    follower = watch.connect(cluster, group)
    present, _ = follower.present(limits.GROUPS)
    watch.check_group(follower, group, cluster)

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
        watch.check_group(follower, group, cluster)
        for summary in summaries:
            window = summary.window
            if not window or window.start >= starts.get(summary.group, window.start):
                show(summary)
        for target in targets:
            target.send_if_due(time.monotonic())
        if stopping.is_set():
            return
