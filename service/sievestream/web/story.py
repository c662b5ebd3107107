"""The route `/story`."""

from aiohttp import web

from sievestream.web import parameters
from sievestream.web.sampled_post import described
from sievestream.web.view import View

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


async def serve(view: View, request: web.Request) -> web.Response:
    names = request.query.getall("id", [])
    if len(names) != 1 or not names[0]:
        raise parameters.refusal("give id once. It is the `story` of a pick in /summary")
    posts = await view.posts_of(names[0]) if view.posts_of else None
    if posts is None:
        raise web.HTTPServiceUnavailable(
            text="only the active coordinator holds the sample, and this process is not it\n",
            headers=_HEADERS | {"Retry-After": "2"},
        )
    if not posts:
        raise web.HTTPNotFound(
            text="the sample has no story with this id. It may have ended, or its window closed\n",
            headers=_HEADERS,
        )
    body = {"story": names[0], "posts": [described(post) for post in posts]}
    return web.json_response(body, headers=_HEADERS)
