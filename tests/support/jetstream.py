"""A Jetstream on loopback, as its documentation describes it, and made-up events for it."""

import asyncio
import json
import threading
import time
from datetime import UTC, datetime
from itertools import count

from aiohttp import WSMsgType, web

V1, V2 = "/subscribe", "/xrpc/network.bsky.jetstream.subscribeEvents"
POSTS, REPOSTS = "app.bsky.feed.post", "app.bsky.feed.repost"
_START, _NUMBERS = int(time.time() - 3600) * 10**6, count()


def did(account):
    return f"did:plc:madeup{account}"


def uri(key, by="a"):
    return f"at://{did(by)}/{POSTS}/{key}"


def _event(by, kind, body):
    """Events are a tenth of a second apart."""
    return {"did": did(by), "time_us": _START + next(_NUMBERS) * 10**5, "kind": kind, kind: body}


def _commit(by, collection, key, operation, **record):
    commit = {"rev": str(next(_NUMBERS)), "operation": operation, "collection": collection}
    return _event(
        by, "commit", commit | {"rkey": str(key)} | ({"record": record} if record else {})
    )


def post(key, text="Ferry strike ends", by="a", operation="create", **record):
    record = {"createdAt": _iso(_START), "langs": ["en"]} | record
    return _commit(by, POSTS, key, operation, text=text, **record)


def delete(key, by="a"):
    return _commit(by, POSTS, key, "delete")


def reposts(key, times, of="a"):
    subject = {"uri": uri(key, of)}
    return [_commit(next(_NUMBERS), REPOSTS, n, "create", subject=subject) for n in range(times)]


def profile(by, *labels):
    values = [{"val": label} for label in labels]
    return _commit(by, "app.bsky.actor.profile", "self", "update", labels={"values": values})


def account(by, status):
    return _event(by, "account", {"did": did(by), "active": False, "status": status})


def _iso(micros):
    return datetime.fromtimestamp(micros / 1e6, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def frame(event, path=V1):
    if path == V1:
        return json.dumps(event)
    body = event.get("commit") or {"account": event["account"]}
    payload = {"$type": f"network.bsky.jetstream.subscribeEvents#{event['kind']}", "seq": 1}
    payload |= {"did": event["did"], "time": _iso(event["time_us"])}
    return json.dumps({"$type": "message", "payload": payload | body})


class Jetstream:
    """Each connection takes the next of `troubles`: a response, or what to do after n events.

    The first connection without a cursor starts at the first event. Any later one starts at the
    end, as a live stream does, so a client that forgets its cursor loses posts.
    """

    def __init__(self, events, *troubles):
        self.events, self.troubles = events, list(troubles)
        self.queries, self.served = [], False

    def __enter__(self):
        app = web.Application()
        app.add_routes([web.get(path, self._subscribe) for path in (V1, V2)])
        self._runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.1)
        self._loop = asyncio.new_event_loop()
        self._loop.run_until_complete(self._runner.setup())
        self._loop.run_until_complete(web.TCPSite(self._runner, "127.0.0.1", 0).start())
        self.url = f"ws://127.0.0.1:{self._runner.addresses[0][1]}"
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _subscribe(self, request):
        self.queries.append(request.query)
        trouble = self.troubles.pop(0) if self.troubles else (None, None)
        if isinstance(trouble, web.Response):
            return trouble
        if request.path == V2 and "wantedCollections" in request.query:
            return web.json_response({"error": "InvalidRequest"}, status=400)
        wanted = request.query.getall("collections" if request.path == V2 else "wantedCollections")
        cursor = float(request.query.get("cursor", "inf" if self.served else 0))
        self.served = True
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        after, what = trouble
        for number, event in enumerate(self.events):
            if number == after:
                if what == "drop":
                    request.transport.close()
                    return socket
                if what == "stall":
                    await asyncio.Event().wait()
                if what == "quiet":
                    break
                await socket.send_frame(what, WSMsgType.TEXT)
                if what.startswith(b'{"$type": "error"'):
                    await socket.close()
                    return socket
            collection = event.get("commit", {}).get("collection", POSTS)
            if event["time_us"] >= cursor and collection in wanted:
                await socket.send_str(frame(event, request.path))
        await socket.receive()
        return socket
