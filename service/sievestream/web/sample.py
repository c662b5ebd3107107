"""The routes that read the sample: `/story`, `/search` and `/periods`."""

import json
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

from sievestream.model.item import Item
from sievestream.model.summary import iso, moment
from sievestream.objectives.text.extract import language_for_page
from sievestream.protocol.selector import Sampled
from sievestream.web import parameters, periods
from sievestream.web.history import UnavailableError
from sievestream.web.parameters import Parameters
from sievestream.web.queues import Cache, RouteThread
from sievestream.web.view import View

T = TypeVar("T")

_NOT_ACTIVE = "only the active coordinator holds the sample, and this process is not it"
_LISTED = 100
LONGEST_TEXT = 2000
"""In characters. Whole posts could make an answer of 100 MB, and the page shows no more."""


def described(post: Item, story: str | None) -> dict[str, str | None]:
    """A sampled post, as the live page and the report get it."""
    text = post.text and post.text[:LONGEST_TEXT]
    return {
        "id": post.id,
        "source": post.source,
        "created_at": iso(moment(post.time)),
        "text": text,
        "url": post.url,
        "lang": language_for_page(text, post.lang),
        "story": story,
    }


def searched_text(post: Item) -> str:
    return post.text or " ".join(post.keywords or ())


def handlers(view: View) -> dict[str, Handler]:
    """By path. A copy of the sample takes the coordinator's lock, so all readers share one."""
    sample = partial(_sample, view, Cache())
    return {
        "/story": _handler(view, partial(_posts_of, view), _listed),
        "/search": _handler(view, sample, _found),
        "/periods": _handler(view, sample, _by_period),
    }


def _handler(
    view: View,
    fetch: Callable[[Parameters], Awaitable[T]],
    answer: Callable[[Parameters, T], object],
) -> Handler:
    """Equal requests share one answer, which is made in the route's own thread."""
    answers, thread = Cache[bytes](), RouteThread()

    async def make(asked: Parameters) -> bytes:
        posts = await fetch(asked)
        return await thread.run(lambda: json.dumps(answer(asked, posts)).encode())

    async def serve(request: web.Request) -> web.Response:
        anew = partial(make, parameters.read(Parameters, request))
        return web.json_response(body=await answers.get(_version(view), request.raw_path, anew))

    return serve


def _version(view: View) -> object:
    """It also changes each second: a backlog or a lost turn changes the sample unannounced."""
    return view.changed, int(time.monotonic())


async def _posts_of(view: View, asked: Parameters) -> list[Item]:
    if not asked.id:
        raise web.HTTPBadRequest(text="give id. It is the `story` of a pick in /summary\n")
    posts = await view.posts_of(asked.id) if view.posts_of else None
    if posts is None:
        raise UnavailableError(_NOT_ACTIVE)
    if not posts:
        raise web.HTTPNotFound(text="no story has this id. It, or its window, may have ended\n")
    return posts


async def _sample(
    view: View, samples: Cache[list[Sampled] | None], asked: Parameters
) -> list[Sampled]:
    """What the request leaves out is as in the summary that `/summary` gives."""
    group, start, latest = asked.group, asked.window, view.summary
    if group is not None or start is not None:
        view.history_for(group, start)
    if start is None:
        start = round(latest.window.start.timestamp() * 1000) if latest and latest.window else 0
    if group is None and latest:
        group = latest.group
    key = (start, group or "") if view.history and view.history.group_by else start
    sample = view.sampled and await samples.get(_version(view), key, partial(view.sampled, key))
    if sample is None:
        raise UnavailableError(_NOT_ACTIVE)
    if not sample:
        raise web.HTTPNotFound(text="only an open window of --objective stories has a sample\n")
    return sample


def _listed(asked: Parameters, posts: list[Item]) -> object:
    listed = [described(post, asked.id) for post in posts[:_LISTED]]
    return {"story": asked.id, "posts": listed, "found": len(posts)}


def _found(asked: Parameters, sample: list[Sampled]) -> object:
    """The newest posts that hold every word. With `outside`, only those in no shown story."""
    words = (asked.q or "").casefold().split()
    if not (words or asked.outside):
        raise web.HTTPBadRequest(text="give q, the words to look for, or outside=true\n")

    def matches(post: Item) -> bool:
        text = searched_text(post).casefold()
        return all(word in text for word in words)

    if asked.outside:
        sample = [one for one in sample if one.story is None]
    found = sorted((one for one in sample if matches(one.post)), key=lambda one: -one.post.time)
    posts = [described(one.post, one.story) for one in found[:_LISTED]]
    return {"posts": posts, "found": len(found), "searched": len(sample)}


def _by_period(_: Parameters, sample: list[Sampled]) -> object:
    stories = list(dict.fromkeys(one.story for one in sample if one.story))
    times = [one.post.time for one in sample]
    counted = ((one.story, one.post.time, one.posts) for one in sample)
    estimated = any(one.posts > 1 for one in sample)
    return periods.table(stories, (min(times), max(times)), counted, estimated=estimated)
