"""The routes that read the sample: `/story`, `/search` and `/periods`."""

import json
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from aiohttp import web

from sievestream.model.item import Item
from sievestream.model.summary import iso, moment
from sievestream.objectives.text.extract import language_for_page
from sievestream.protocol.keys import Key
from sievestream.protocol.selector import Sampled
from sievestream.web import parameters, periods
from sievestream.web.queues import Cache, RouteThread
from sievestream.web.summaries import history_for
from sievestream.web.view import View

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_LISTED = 100
_LONGEST_TEXT = 2000
"""In characters. Whole posts could make an answer of 100 MB, and the page shows no more."""


def described(post: Item, story: str | None) -> dict[str, str | None]:
    """A sampled post, as the live page and the report get it."""
    text = post.text and post.text[:_LONGEST_TEXT]
    return {
        "id": post.id,
        "source": post.source,
        "created_at": iso(moment(post.time)),
        "text": text,
        "url": post.url,
        "lang": language_for_page(text, post.lang),
        "story": story,
    }


def _not_active() -> web.HTTPServiceUnavailable:
    return web.HTTPServiceUnavailable(
        text="only the active coordinator holds the sample, and this process is not it\n",
        headers=_HEADERS | {"Retry-After": "2"},
    )


def _key(view: View, request: web.Request) -> Key:
    """What the request leaves out is as in the summary that `/summary` gives."""
    group, start = parameters.text(request, "group"), parameters.milliseconds(request, "window")
    if group is not None or start is not None:
        history_for(view, group, start)
    latest = view.summary
    if start is None:
        start = round(latest.window.start.timestamp() * 1000) if latest and latest.window else 0
    if not (view.history and view.history.group_by):
        return start
    if group is None and latest:
        group = latest.group
    return start, group or ""


def _listed(story: str, posts: list[Item]) -> dict[str, Any]:
    listed = [described(post, story) for post in posts[:_LISTED]]
    return {"story": story, "posts": listed, "found": len(posts)}


def _found(words: list[str], is_outside: bool, sample: list[Sampled]) -> dict[str, Any]:
    def matches(post: Item) -> bool:
        text = (post.text or " ".join(post.keywords or ())).casefold()
        return all(word in text for word in words)

    if is_outside:
        sample = [one for one in sample if one.story is None]
    found = sorted((one for one in sample if matches(one.post)), key=lambda one: -one.post.time)
    posts = [described(one.post, one.story) for one in found[:_LISTED]]
    return {"posts": posts, "found": len(found), "searched": len(sample)}


def _by_period(sample: list[Sampled]) -> object:
    stories = list(dict.fromkeys(one.story for one in sample if one.story))
    times = [one.post.time for one in sample]
    counted = ((one.story, one.post.time, one.posts) for one in sample)
    estimated = any(one.posts > 1 for one in sample)
    return periods.table(stories, (min(times), max(times)), counted, estimated=estimated)


class SampleRoutes:
    """A copy of the sample takes the coordinator's lock, so all readers share one."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._samples: Cache[list[Sampled] | None] = Cache()
        self._answers: dict[str, tuple[Cache[bytes], RouteThread]] = {
            path: (Cache(), RouteThread()) for path in ("/story", "/search", "/periods")
        }

    async def story(self, request: web.Request) -> web.Response:
        names = request.query.getall("id", [])
        if len(names) != 1 or not names[0]:
            raise parameters.refusal("give id once. It is the `story` of a pick in /summary")
        read = partial(self._posts_of, names[0])
        return await self._answer(request, read, partial(_listed, names[0]))

    async def search(self, request: web.Request) -> web.Response:
        """The newest posts that hold every word. With `outside`, only those in no shown story."""
        words = (parameters.text(request, "q") or "").casefold().split()
        is_outside = parameters.text(request, "outside") == "true"
        if not (words or is_outside):
            raise parameters.refusal("give q, the words to look for, or outside=true")
        read = partial(self._sample, request)
        return await self._answer(request, read, partial(_found, words, is_outside))

    async def by_period(self, request: web.Request) -> web.Response:
        return await self._answer(request, partial(self._sample, request), _by_period)

    def _version(self) -> object:
        """It also changes each second: a backlog or a lost turn changes the sample unannounced."""
        return self._view.changed, int(time.monotonic())

    async def _answer(
        self,
        request: web.Request,
        read: Callable[[], Awaitable[Any]],
        describe: Callable[[Any], object],
    ) -> web.Response:
        answers, thread = self._answers[request.path]

        async def make() -> bytes:
            posts = await read()
            return await thread.run(lambda: json.dumps(describe(posts)).encode())

        body = await answers.get(self._version(), request.raw_path, make)
        return web.json_response(body=body, headers=_HEADERS)

    async def _posts_of(self, story: str) -> list[Item]:
        posts = await self._view.posts_of(story) if self._view.posts_of else None
        if posts is None:
            raise _not_active()
        if not posts:
            raise web.HTTPNotFound(
                text="the sample has no story with this id. "
                "It may have ended, or its window closed\n",
                headers=_HEADERS,
            )
        return posts

    async def _sample(self, request: web.Request) -> list[Sampled]:
        if self._view.sampled is None:
            raise _not_active()
        key = _key(self._view, request)
        sample = await self._samples.get(self._version(), key, partial(self._view.sampled, key))
        if sample is None:
            raise _not_active()
        if not sample:
            raise web.HTTPNotFound(
                text="this has no sample. Only an open window of --objective stories has one\n",
                headers=_HEADERS,
            )
        return sample
