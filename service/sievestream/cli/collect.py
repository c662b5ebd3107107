"""`sievestream collect`."""

import logging
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import click

from sievestream.cli import flags
from sievestream.collectors.output import Filters
from sievestream.model.deployment import Cluster, Web
from sievestream.model.errors import UsageError
from sievestream.model.options import listed, seconds_in

_JETSTREAM, *_OTHER_JETSTREAMS = (
    f"wss://jetstream{host}.bsky.network/subscribe"
    for host in ("2.us-east", "2.us-west", "1.us-east", "1.us-west")
)
_TOKEN = "SIEVESTREAM_MASTODON_TOKEN"


def _seconds(_: click.Context, option: click.Parameter, value: str | None) -> float | None:
    try:
        seconds = cast(float | None, seconds_in(value))
    except ValueError as error:
        raise UsageError(f"{option.opts[0]} {value}: {error}") from None
    if value is not None and not seconds:
        raise UsageError(f"{option.opts[0]} {value}: it should be longer than 0")
    return seconds


def _option(flag: str, *names: str, **settings: Any) -> Callable[[flags.CommandT], flags.CommandT]:
    settings.setdefault("envvar", flags.variable(flag[2:].replace("-", "_")))
    return click.option(flag, *names, show_default=True, **settings)


_DURATION: dict[str, Any] = {"metavar": "DURATION", "callback": _seconds}


def _common(command: flags.CommandT) -> flags.CommandT:
    options = [
        _option("--lang", help="Only posts in these languages, as in en,pt."),
        _option("--words", help="Only posts with one of these, as in ferry,bus."),
        click.option("--stdout", is_flag=True, help="Print JSON Lines, and use no broker."),
        click.option("--demo", is_flag=True, help="Show the live page, on an embedded broker."),
        _option("--for", "seconds", help="Stop after this long.", **_DURATION),
        _option("--http", metavar="HOST:PORT", help="Serve metrics, or with --demo the page."),
        _option(
            "--data-dir",
            type=click.Path(file_okay=False, path_type=Path),
            help="Where its place in the feed is stored. [default: the user's state folder]",
        ),
        flags.log_level("warning"),
        flags.of(Cluster),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.group("collect")
def command() -> None:
    """Follow a live feed, and publish its posts to <name>.source.<kind>."""


@command.command()
@_option("--url", default=_JETSTREAM, envvar="SIEVESTREAM_BLUESKY_URL", help="Jetstream, v1 or v2.")
@_option("--no-replies", is_flag=True, help="Leave out replies.")
@_option("--no-bots", is_flag=True, help="Leave out accounts seen to label themselves as bots.")
@_option(
    "--memory",
    type=click.IntRange(1),
    default=128,
    metavar="MB",
    help="For the recent posts whose reposts are counted.",
)
@_common
def bluesky(url: str, memory: int, **values: Any) -> None:
    """Follow Bluesky's Jetstream, and count reposts. It needs no account."""
    from sievestream.collectors.bluesky import collect, parse

    parse(url)
    source = click.get_current_context().get_parameter_source("url")
    fallbacks = _OTHER_JETSTREAMS if source is click.core.ParameterSource.DEFAULT else []
    collector = partial(collect, url=url, fallbacks=fallbacks, memory_bytes=memory * 2**20)
    _run("bluesky", collector, values)


@command.command()
@click.argument("url")
@_option("--tag", help="Follow this hashtag instead.")
@_option("--local", is_flag=True, help="Only posts of the server's own accounts.")
@_option("--no-replies", is_flag=True, help="Leave out replies.")
@_option("--no-bots", is_flag=True, help="Leave out accounts that say they are automated.")
@_option("--every", default="10s", help="How often to poll, where it cannot stream.", **_DURATION)
@_option(
    "--token-file",
    type=click.Path(path_type=Path),
    help=f"A file with an access token, for streaming. Or set {_TOKEN}.",
)
@_common
def mastodon(
    url: str, token_file: Path | None, tag: str | None, every: float, local: bool, **values: Any
) -> None:
    """Follow the public timeline of the Mastodon server at URL."""
    from sievestream.collectors.mastodon import collect

    token = _token(token_file)
    collector = partial(collect, url=url, tag=tag, token=token, every=every, local=local)
    _run("mastodon", collector, values)


@command.command()
@click.argument("urls", nargs=-1, metavar="URL...", envvar="SIEVESTREAM_FEEDS")
@_option("--every", default="5m", help="How often to poll each feed, at most.", **_DURATION)
@_option("--user-agent", help="For servers that refuse sievestream's own.")
@_option("--max-size", type=click.IntRange(1, 1024), default=8, metavar="MB", help="Of one feed.")
@_common
def rss(
    urls: tuple[str, ...], every: float, user_agent: str | None, max_size: int, **values: Any
) -> None:
    """Poll RSS, Atom and JSON feeds, or those in an OPML file. Each feed is a source."""
    if not urls:
        raise UsageError("name some feeds or an OPML file, here or in SIEVESTREAM_FEEDS")
    if user_agent and not user_agent.isprintable():
        raise UsageError("--user-agent should be one line of printable text")

    from sievestream.collectors.rss import collect

    limit = max_size * 2**20
    collector = partial(collect, urls=urls, every=every, user_agent=user_agent, max_bytes=limit)
    _run("rss", collector, values)


def _token(file: Path | None) -> str | None:
    """No message quotes it, nor the file's name, which may be the token given by mistake."""
    try:
        token = file.read_text("utf-8-sig", "replace") if file else os.environ.get(_TOKEN, "")
    except OSError as error:
        raise UsageError(f"--token-file cannot be read: {error.strerror}") from None
    token = token.strip()
    if (file and not token) or not all("!" <= character <= "~" for character in token):
        raise UsageError(f"{'--token-file' if file else _TOKEN} should hold one token, and no more")
    return token or None


def _run(kind: str, collect: partial[Any], values: dict[str, Any]) -> None:
    """`values` are those of the options that the collectors share."""
    if values["stdout"] and values["demo"]:
        raise UsageError("give --stdout or --demo, but not both")
    if values["demo"]:
        flags.require_unix("--demo")
    if values["http"]:
        Web.checked({"http": values["http"]}, flags=True)
    logging.getLogger("sievestream").setLevel(values["log_level"].upper())

    from sievestream.cli.collect_run import run

    no_replies, no_bots = values.get("no_replies", False), values.get("no_bots", False)
    filters = Filters(listed(values["lang"]), listed(values["words"]), no_replies, no_bots)
    run(kind, partial(collect, filters=filters), values)
