import asyncio
import json
import time
from email.utils import formatdate

import pytest
from aiohttp import web

from jetstream import V1, V2, Jetstream, account, delete, did, frame, post, profile, reposts, uri
from sievestream import Summarizer
from sievestream.cli import collect
from sievestream.collectors import bluesky, download
from sievestream.collectors.bluesky_events import SECOND, EventHandler, ReadPosition
from sievestream.collectors.output import Filters
from sievestream.model.errors import SievestreamError

both_forms = pytest.mark.parametrize("path", [V1, V2], ids=["v1", "v2"])


class Kept:
    def __init__(self):
        self.records, self.counts, self.warnings = [], [], []
        self.count, self.warn = self.counts.append, self.warnings.append

    def tried(self, source, failure=None):
        self.failure = failure

    async def send(self, record):
        self.records.append(record)

    async def flush(self):
        pass

    def has(self, key):
        return any(record.get("id") == uri(key) for record in self.records)


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(download, "FIRST_BACKOFF_SECONDS", 0.001)


def follow(url, until=lambda output: output.has("last"), folder=None, output=None, **more):
    async def run():
        options = {"url": url, "filters": Filters(), "memory_bytes": 2**20}
        task = asyncio.create_task(bluesky.collect(output, folder, **options | more))
        async with asyncio.timeout(20):
            while not (until(output) or task.done()):
                await asyncio.wait([task], timeout=0.01)
        while task.cancel():
            await asyncio.wait([task], timeout=0.3)
        if not task.cancelled():
            task.result()

    output = output or Kept()
    asyncio.run(run())
    return output


def handle(events, path=V1, memory=2**20, **filters):
    """What is sent for these events, and then on stopping."""
    handler = EventHandler(Filters(**filters), memory, lambda _: None, pytest.fail)
    sent = [record for event in events for record in handler.take(frame(event, path), time.time())]
    return [*sent, *handler.reposts.last_counts()]


def refusal(status, error, **headers):
    return web.json_response({"error": error}, status=status, headers=headers)


@both_forms
@pytest.mark.parametrize(
    "trouble",
    ["drop", "stall", b"\xff\xfe", b'{"$type": "error", "error": "ConsumerTooSlow"}'],
    ids=["drop", "stall", "not UTF-8", "error frame"],
)
def test_a_reconnect_loses_no_post_and_counts_no_repost_twice(path, trouble, monkeypatch):
    monkeypatch.setattr(bluesky, "STALL_SECONDS", 0.5)
    events = [*map(post, range(50)), *reposts(7, 10), *map(post, range(50, 60)), post("last")]
    with Jetstream(events, (57, trouble)) as server:
        output = follow(server.url + path)
    plain = [record["id"] for record in output.records if "retweets" not in record]
    assert plain == [*map(uri, range(60)), uri("last")]
    assert (output.records[-1]["id"], output.records[-1]["retweets"]) == (uri(7), 10)
    assert "reconnect" in output.counts


def test_a_429_is_waited_out_and_a_redirect_keeps_the_cursor():
    events = [*map(post, range(5)), post("last")]
    slow = refusal(429, "Slow", **{"Retry-After": "0.3"})
    moved = web.Response(status=307, headers={"Location": V2})
    with Jetstream(events, (3, "drop"), slow, moved) as server:
        output = follow(server.url)
    assert len(output.records) == 6
    assert output.warnings[1].endswith("status 429 Slow. Next try in 0.3 s.")
    assert len(output.warnings) == 2


def test_a_redirect_to_another_host_is_asked_the_same_and_a_circle_is_named():
    events, again = [*map(post, range(5)), post("last")], {"Location": V1}
    circle = [web.Response(status=302, headers=again) for _ in range(6)]
    with Jetstream(events) as other:
        moved = web.Response(status=301, headers={"Location": other.url + V1})
        with Jetstream(events, (3, "drop"), *circle, moved) as server:
            output = follow(f"{server.url}{V1}?wantedDids=a")
    assert "redirects too many times" in output.warnings[1]
    assert dict(other.queries[0]) == dict(server.queries[-1])
    assert {"cursor", "wantedDids"} <= set(other.queries[0])


@pytest.mark.parametrize(
    "bad",
    [b"{", b"[]", b"{}", b'{"payload": 1}', b"[" * 9999, frame(post(9, text=5)).encode()],
    ids=range(6),
)
def test_a_bad_frame_is_counted_and_the_connection_goes_on(bad):
    with Jetstream([post(1), post("last")], (1, bad)) as server:
        output = follow(server.url)
    assert (len(output.records), output.counts) == (2, ["bad"])


def test_a_frame_that_is_always_too_large_is_got_past(monkeypatch):
    monkeypatch.setattr(bluesky, "FRAME_BYTES", 2000)
    with Jetstream(
        [post(1), post(2, "x" * 3000), *map(post, range(3, 20)), post("last")]
    ) as server:
        server.troubles = [(1, "stall")]
        monkeypatch.setattr(bluesky, "STALL_SECONDS", 0.5)
        assert any("Skipping" in warning for warning in follow(server.url).warnings)


def test_a_cursor_that_is_too_old_is_given_up_with_a_warning():
    with Jetstream([post(1), post(2)], (1, "drop"), refusal(400, "CursorTooOld")) as server:
        output = follow(server.url + V2, lambda _: len(server.queries) == 3)
    assert ["cursor" in query for query in server.queries] == [False, True, False]
    assert "Going on from now" in output.warnings[-2]
    assert "CursorTooOld" in output.warnings[-1]


def test_a_wrong_address_is_an_error_and_not_tried_for_ever():
    with Jetstream([]) as server, pytest.raises(SievestreamError, match=r"404.*Check --url"):
        follow(server.url + "/elsewhere")


def test_a_restart_goes_on_from_the_stored_cursor(tmp_path):
    with Jetstream([*map(post, range(100)), post("last")], (90, "stall")) as server:
        follow(server.url, lambda output: output.has(89), tmp_path)
        second = follow(server.url, folder=tmp_path)
    assert all(map(second.has, range(90, 100)))
    assert not second.has(0)


def test_no_cursor_is_stored_before_its_posts_are_acknowledged(tmp_path, monkeypatch):
    monkeypatch.setattr(bluesky, "STORE_SECONDS", 0)
    away = Kept()
    away.flush = lambda: asyncio.Event().wait()
    with Jetstream([post(1), post(2)]) as server:
        follow(server.url, lambda output: output.has(1), tmp_path, away)
    assert (list(tmp_path.glob("*.json")), away.has(2)) == ([], False)


def test_a_time_in_the_future_does_not_move_the_cursor():
    handler, good = EventHandler(Filters(), 2**20, print, print), post(1)
    for event in (good, post(2) | {"time_us": 4 * 10**15}):
        handler.take(frame(event), time.time())
    assert handler.position.cursor == good["time_us"]


def test_a_post_is_sent_again_as_its_count_grows_by_half_and_on_stopping():
    counts = [record.get("retweets") for record in handle([post(1), *reposts(1, 30)])]
    assert counts == [None, 2, 3, 5, 8, 12, 18, 27, 30]


def test_a_post_that_is_forgotten_for_room_goes_with_its_last_count():
    events = [post(0), *reposts(0, 4), *map(post, range(1, 20)), *reposts(0, 9)]
    counts = [one.get("retweets") for one in handle(events, memory=5000) if one["id"] == uri(0)]
    assert counts == [None, 2, 3, 4]


@both_forms
def test_what_was_withdrawn_is_never_sent_again(path):
    events = [post(1), post(2, by="b"), post(3, by="c"), *reposts(1, 1), *reposts(2, 1, of="b")]
    events += [delete(1), account("b", "takendown"), account("c", "deactivated")]
    assert handle([*events, *reposts(1, 5), *reposts(2, 5, of="b")], path)[3:] == [
        {"id": uri(1), "deleted": True},
        {"deleted_source": did("b")},
        {"deleted_source": did("c")},
    ]


@both_forms
def test_an_edit_keeps_the_count_and_later_copies_have_its_text(path):
    events = [post(1), *reposts(1, 1), post(1, "Strike goes on", operation="update")]
    *_, last = handle([*events, *reposts(1, 1)], path)
    assert (last["text"], last["retweets"]) == ("Strike goes on", 2)
    assert last["edited_at"] > last["created_at"]


def test_an_edit_that_fails_the_filters_withdraws_the_post():
    events = [post(1), post(1, "Never mind", operation="update")]
    assert handle(events, words=["ferry"])[-1] == {"id": uri(1), "deleted": True}


@both_forms
@pytest.mark.parametrize("label", ["porn", "!hide", "!no-unauthenticated"])
def test_a_labelled_post_is_skipped(path, label):
    assert handle([post(1, labels={"values": [{"val": label}]}), *reposts(1, 3)], path) == []


def test_posts_are_filtered_by_any_of_their_languages_and_by_whole_words():
    texts = ["FERRY's late", "Ferryman sings", "Rail\nstrike", "今日は地震です", ""]
    sent = handle(
        [post(n, text) for n, text in enumerate(texts)], words=["ferry", "rail strike", "地震"]
    )
    assert [record["id"] for record in sent] == [uri(0), uri(2), uri(3)]
    tags = [["en"], ["en", "pt-BR"], [], None]
    sent = handle([post(n, langs=langs) for n, langs in enumerate(tags)], langs=["Portuguese"])
    assert [record["id"] for record in sent] == [uri(1)]


def test_the_servers_notice_of_a_gap_is_passed_on():
    warnings, info = (
        [],
        {"$type": "network.bsky.jetstream.subscribeEvents#info", "name": "Outdated"},
    )
    EventHandler(Filters(), 1, pytest.fail, warnings.append).take(json.dumps({"payload": info}), 0)
    assert "Outdated" in warnings[0]


def test_retry_after_is_seconds_or_a_date_within_limits():
    far = formatdate(time.time() + 10**6, usegmt=True)
    for value, seconds in {"7": 7, "9" * 400: 3600, far: 3600, "nan": 0, "-1": 0, "²": 0}.items():
        assert download.retry_after({"Retry-After": value}) == seconds
    assert download.retry_after({}) == 0


def ago(seconds, event):
    return event | {"time_us": int((time.time() - seconds) * SECOND)}


def card(title="Ferry strike ends", link="https://news.example/ferry"):
    return {"external": {"uri": link, "title": title}}


@both_forms
@pytest.mark.parametrize("status", ["deleted", "deactivated", "suspended", "new", None])
def test_every_inactive_account_is_withdrawn(path, status):
    assert handle([account("a", status)], path) == [{"deleted_source": did("a")}]


def test_a_link_cards_headline_and_link_are_in_the_text_once():
    whole = "Ferry strike ends\nhttps://news.example/ferry"
    events = [post(1, "", embed=card()), post(2, "Wow.", embed={"media": card()})]
    events += [post(3, embed=card()), post(4, "Ha", embed=card("A cat", "https://a.example/a.gif"))]
    assert [one["text"] for one in handle(events)] == [whole, f"Wow.\n{whole}", whole, "Ha"]
    assert len(handle(events, words=["strike"])) == 3


def test_unrelated_posts_that_link_to_one_site_are_no_story():
    subjects = ["Volcano wakes", "Senate votes", "Tenor retires", "Wheat dearer", "Comet seen"]
    texts = [f"{subject} news.example/article/a{n}..." for n, subject in enumerate(subjects)]
    texts += ["Ferry strike ends", "The ferry strike ends today", "Ferry strike ends at last"]
    with Jetstream([post(n, text, by=f"a{n}") for n, text in enumerate(texts)]) as server:
        output = follow(server.url, lambda output: len(output.records) == len(texts))
    summarizer = Summarizer(k=2, objective="stories")
    summarizer.extend(output.records)
    first, second = summarizer.summary().items
    assert ("strike" in first.text, first.similar, second.similar) == (True, 3, 1)


def test_replies_and_bots_are_left_out_only_on_request():
    events = [profile("b", "bot"), post(1, reply={"parent": {}}), post(2, by="b"), post("last")]
    for options, keys in [({}, "12"), ({"no_replies": True}, "2"), ({"no_bots": True}, "1")]:
        with Jetstream(events) as server:
            *sent, _ = follow(server.url, filters=Filters(**options)).records
        assert "".join(one["id"][-1] for one in sent if "id" in one) == keys


@both_forms
def test_an_author_for_signed_in_readers_is_left_out_until_the_label_goes(path, tmp_path):
    events = [post(1, by="b"), profile("b", "!no-unauthenticated"), post(2, by="b"), post(3)]
    with Jetstream(events) as server:
        first = follow(server.url + path, lambda output: output.has(3), tmp_path)
        events += [post(4, by="b"), profile("b"), post(5, by="b"), post("last")]
        second = follow(server.url + path, folder=tmp_path)
    assert first.records[1:-1] == [{"deleted_source": did("b")}]
    assert [one["id"] for one in second.records] == [uri(5, "b"), uri("last")]


def test_a_quiet_subscription_is_kept_while_the_server_answers_pings(monkeypatch):
    monkeypatch.setattr(bluesky, "STALL_SECONDS", 0.6)
    end = time.monotonic() + 1
    with Jetstream([]) as server:
        output = follow(server.url, lambda _: time.monotonic() > end)
    assert (len(server.queries), output.warnings) == (1, [])


def test_a_post_made_before_the_first_event_while_renewing_is_not_lost(monkeypatch):
    monkeypatch.setattr(bluesky, "STALL_SECONDS", 0.6)
    monkeypatch.setattr(bluesky, "QUIET_SECONDS", 0.1)
    with Jetstream([ago(0, post("last"))], (0, "quiet")) as server:
        output = follow(server.url)
    assert (len(output.records), output.warnings) == (1, [])


def test_a_live_event_that_overtakes_a_replay_does_not_move_the_cursor():
    events = [ago(30 - n, post(n)) for n in range(29)] + [ago(0, post("last"))]
    with Jetstream([*events[:5], events[-1], *events[5:]], (2, "drop"), (6, "drop")) as server:
        output = follow(server.url, lambda output: output.has(28))
    assert len(output.records) == 30


def test_the_cursor_follows_a_leap_once_nothing_older_comes():
    now = int(time.time())
    position = ReadPosition((now - 50) * SECOND)
    position.connected(now)
    position.saw(now * SECOND, now)
    position.saw((now - 49) * SECOND, now + 20)
    position.still_connected(now + 40)
    assert position.cursor == (now - 49) * SECOND
    position.still_connected(now + 50)
    assert position.cursor == now * SECOND


def test_counts_go_on_through_a_restart_and_no_repost_counts_twice(tmp_path):
    events = [post(1), *reposts(1, 4), post(2)]
    with Jetstream(events) as server:
        follow(server.url, lambda output: output.has(2), tmp_path)
        events += [*reposts(1, 3), post("last")]
        second = follow(server.url, folder=tmp_path)
    assert [one.get("retweets") for one in second.records] == [6, None, 7]


def test_counts_from_before_a_crash_bring_back_no_deleted_post(tmp_path):
    events = [post(1), *reposts(1, 4), post(2)]
    with Jetstream(events) as server:
        follow(server.url, lambda output: output.has(2), tmp_path)
        [counts] = tmp_path.glob("counts-*")
        stale = counts.read_bytes()
        events += [delete(1), *map(post, range(3, 99))]
        follow(server.url, lambda output: output.has(98), tmp_path)
        counts.write_bytes(stale)
        events += [*reposts(1, 9), post("last")]
        assert not follow(server.url, folder=tmp_path).has(1)


def test_a_dead_host_is_replaced_by_the_next_at_the_same_cursor():
    events = [*map(post, range(5)), post("last")]
    with (
        Jetstream(events, (3, "drop"), refusal(503, "Down")) as dying,
        Jetstream(events) as other,
    ):
        output = follow(dying.url, fallbacks=[other.url])
    assert len(output.records) == 6
    assert other.queries[0]["cursor"] == dying.queries[1]["cursor"]


def test_only_the_default_address_falls_back_on_public_hosts(monkeypatch):
    hosts = ["2.us-east", "2.us-west", "1.us-east", "1.us-west"]
    asked, public = [], [f"wss://jetstream{host}.bsky.network/subscribe" for host in hosts]
    monkeypatch.setattr(collect, "_run", lambda _, collector, __: asked.append(collector.keywords))
    for arguments in ([], ["--url", public[0]]):
        collect.bluesky.main(arguments, standalone_mode=False)
    monkeypatch.setenv("SIEVESTREAM_BLUESKY_URL", "ws://127.0.0.1:1")
    collect.bluesky.main([], standalone_mode=False)
    assert [asked[0]["url"], *asked[0]["fallbacks"]] == public
    assert [one["fallbacks"] for one in asked[1:]] == [[], []]


def test_compression_is_refused_by_name():
    with Jetstream([]) as server, pytest.raises(SievestreamError, match="leave out compress=true"):
        follow(server.url + "/subscribe?compress=true")


def test_the_proxy_variables_are_obeyed(monkeypatch):
    with Jetstream([post("last")]) as proxy, Jetstream([post("last")]) as server:
        monkeypatch.setenv("http_proxy", proxy.url.replace("ws:", "http:"))
        monkeypatch.setenv("no_proxy", "")
        follow(server.url)
        assert (len(proxy.queries), len(server.queries)) == (1, 0)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        follow(server.url)
        assert (len(proxy.queries), len(server.queries)) == (1, 1)
        monkeypatch.setenv("no_proxy", "")
        monkeypatch.setenv("https_proxy", proxy.url.replace("ws://", "http://me:secret@"))
        [warning, *_] = follow(server.url.replace("ws:", "wss:"), lambda it: it.warnings).warnings
    assert "the proxy answered with status 404" in warning
    assert "secret" not in warning
