"""Made-up records in other people's shapes. Each is read alike from a file, a topic and a call."""

import base64
import json
import logging

import pytest
from click.testing import CliRunner
from confluent_kafka import Message

import made_up_formats as made_up
from sievestream import ItemError, Summarizer, selectors
from sievestream.cli.main import sievestream
from sievestream.inputs.fields import cleaned
from sievestream.inputs.items import Checker
from sievestream.kafka.worker.decoding import Decoder
from sievestream.model.options import Options
from sievestream.model.summary import iso, moment
from summarising import summary_of

WHEN, UNIX, TEXT = "2021-07-05T08:22:00Z", 1625473320, "Dam opens"
ITEM = {"id": "7", "source": "desk", "created_at": WHEN, "text": TEXT, "retweets": 9}
FLAT = {"tweet_id": 7, "screenName": "desk", "createdAt": WHEN, "text": TEXT, "retweet_count": "9"}
REDDIT = {"id": "7", "author": "desk", "created_utc": UNIX, "score": 9, "subreddit": "town"}
NOTE = {"id": "7", "type": "Note", "attributedTo": "desk", "published": WHEN, "to": "as:Public"}
ENCODED = base64.b64encode(json.dumps(ITEM).encode()).decode()
YOUTUBE = {"authorDisplayName": "desk", "publishedAt": WHEN, "textDisplay": "Dam<br>opens"}

SHAPES = {
    "usual names": (FLAT, {}),
    "any case": ({name.upper(): value for name, value in ITEM.items()}, {}),
    "nested author": (ITEM | {"source": "Twitter for iPhone", "author": {"userName": "desk"}}, {}),
    "a dict's repr": (ITEM | {"source": None, "account": "{'acct': 'desk', 'at': f(1)}"}, {}),
    "own names win": (ITEM | {"username": "x", "retweet_count": 2, "title": "No", "score": 5}, {}),
    "title and body": (REDDIT | {"title": "Dam", "selftext": "opens"}, {"text": "Dam\n\nopens"}),
    "title alone": ({"kind": "t3", "data": REDDIT | {"title": TEXT, "selftext": "[removed]"}}, {}),
    "a comment's score": (REDDIT | {"body": TEXT, "score": -4}, {"weight": 1}),
    "youtube": (
        {"items": [{"id": "7", "snippet": {"topLevelComment": {"id": "7", "snippet": YOUTUBE}}}]},
        {"text": "Dam\nopens", "weight": 1},
    ),
    "telegram": (
        {"id": 7, "from": "desk", "date": "2021-07-05T11:22:00", "date_unixtime": str(UNIX)}
        | {"text": [{"type": "bold", "text": "Dam"}, " opens"]},
        {"weight": 1},
    ),
    "slack": (
        {"id": 7, "user": "U0123456", "user_profile": {"name": "desk"}, "ts": f"{UNIX}.000000"}
        | {"text": "<https://dam.example|Dam> opens"},
        {"weight": 1},
    ),
    "date, time and zone": (
        {"id": 7, "user": "desk", "date": "2021-07-05", "time": "13:52:00", "timezone": "+0530"}
        | {"tweet": TEXT, "shares": 9},
        {},
    ),
    "a retweet with its original's id": (
        FLAT
        | {"tweet_id": 8, "screenName": "reader", "text": f"RT @desk: {TEXT}", "retweet_id": 7},
        {},
    ),
    "connect": ({"schema": {"type": "struct"}, "payload": FLAT}, {}),
    "debezium": ({"before": None, "after": json.dumps(ITEM), "op": "c", "source": {}}, {}),
    "cloudevents": (
        {"specversion": "1.0", "id": "7", "source": "desk", "time": WHEN}
        | {"data": {"text": TEXT, "retweets": 9}},
        {},
    ),
    "cloudevents in base64": ({"specversion": "1.0", "id": "e", "data_base64": ENCODED}, {}),
    "mongodb": (
        ITEM
        | {"_id": {"$oid": "65f2"}, "retweets": {"$numberInt": "9"}}
        | {"created_at": {"$date": {"$numberLong": f"{UNIX}000"}}},
        {},
    ),
    "a reply": ({"message": "ok", "result": {"posts": [FLAT], "errors": [{"text": "x"}]}}, {}),
    "activitypub": (
        {"type": "Create", "actor": "desk", "object": NOTE | {"content": f"<p>{TEXT}</p>"}},
        {"weight": 1},
    ),
    "NaN that is never read": (ITEM | {"aspect": float("nan")}, {}),
}


def gist(pick):
    return {name: pick[name] for name in ("id", "source", "created_at", "text", "weight")}


def decoded(*values, key=None):
    options = Options()
    messages = [Message("t", 0, n, key, value, timestamp=(1, 1)) for n, value in enumerate(values)]
    checker = Checker(options, selectors.load(options).needs)
    return Decoder("").decode(messages, {("t", 0): "t:0:x"}, checker)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_record_is_the_same_item_from_a_file_a_topic_and_a_call(shape, tmp_path):
    record, changes = SHAPES[shape]
    expected = gist(ITEM | {"weight": 9} | changes)
    [called] = summary_of([record]).model_dump(mode="json")["items"]
    assert gist(called) == expected
    item = decoded(json.dumps(record).encode()).chunk.item(0)
    sent = (item.id, item.source, iso(moment(item.time)), item.text, item.weight)
    assert sent == tuple(expected.values())
    (tmp_path / "one.jsonl").write_text(json.dumps(record) + "\n")
    result = CliRunner().invoke(sievestream, ["summarize", str(tmp_path / "one.jsonl"), "--json"])
    assert list(map(gist, json.loads(result.stdout)["items"])) == [expected]


def test_format_item_guesses_nothing():
    [pick] = summary_of([FLAT], format="item").items
    assert (pick.id, pick.source, pick.weight) == ("item:1", "items", 1)


@pytest.mark.parametrize(
    "extra",
    [{"timestamp": "soon"}, {"date": "2999-01-01"}, {"date": "05/07/2021"}, {"shares": "many"}],
)
def test_an_item_is_not_rejected_for_a_field_that_was_never_its_own(extra, caplog):
    with caplog.at_level(logging.INFO):
        [pick] = summary_of([{"text": TEXT} | extra]).items
    assert (pick.text, pick.weight) == (TEXT, 1)
    assert f"{next(iter(extra))} is not taken as" in caplog.text


def test_what_was_guessed_is_said_once_for_a_topic(caplog):
    with caplog.at_level(logging.INFO):
        decoded(*[json.dumps(FLAT).encode()] * 3)
    [line] = caplog.messages
    assert (
        line
        == "t: taking id=tweet_id source=screenName created_at=createdAt retweets=retweet_count"
    )


def test_an_id_that_repeats_under_other_texts_is_a_threads():
    comments = [{"post_id": 1, "author": f"a{n}", "body": f"word{n}"} for n in range(4)]
    assert len(summary_of(comments).items) == 4


def test_retweets_by_text_are_one_post_of_their_author():
    rows = [{"id": n, "user": f"reader{n}", "tweet": f"RT @desk: {TEXT}", "rts": n} for n in (3, 4)]
    assert [(p.source, p.text, p.weight) for p in summary_of(rows).items] == [("desk", TEXT, 4)]


def test_no_link_is_made_up_for_a_record_that_only_looks_like_xs():
    alike = {"id_str": "7", "full_text": TEXT, "username": "desk", "reposts_count": 9}
    [pick] = summary_of([alike]).items
    assert (pick.url, pick.source, pick.weight) == (None, "desk", 9)
    assert summary_of([made_up.v1(made_up.POSTS[0])]).items[0].url.startswith("https://x.com/")


def test_debezium_deletes_by_its_event_and_by_its_tombstone():
    event = {"schema": {}, "payload": {"before": {"id": 7}, "after": None, "op": "d"}}
    assert summary_of([ITEM, event]).items == []
    assert decoded(None, key=b'{"schema": {}, "payload": {"id": 7}}').chunk.deleted == ["7"]


def test_one_bad_post_does_not_reject_its_page():
    page = {"results": [FLAT, {"body": "Fair ends", "date": "soon"}, ITEM | {"id": "8"}]}
    summary = summary_of([page])
    assert ({pick.id for pick in summary.items}, summary.stats.rejected) == ({"7", "8"}, 1)
    found = decoded(json.dumps(page).encode())
    assert found.chunk.ids == ["7", "8"]
    assert "in post 2 of 3, created_at is 'soon'" in found.rejects[0][1]
    with pytest.raises(ItemError, match="in post 1 of 2"):
        Summarizer().add([{"text": 1}, {"text": 2}])


def test_a_bluesky_thread_is_read_whole_and_a_false_date_gives_way_to_the_networks():
    def view(key, created):
        post = {"text": f"word{key}", "created_at": created}
        return {"post": {"uri": f"at://d/p/{key}", "record": post, "indexed_at": WHEN}}

    thread = view(1, WHEN) | {"parent": view(0, WHEN), "replies": [view(2, "2999-01-01T00:00:00Z")]}
    picks = summary_of([{"thread": thread}]).items
    assert [iso(pick.created_at) for pick in picks] == [WHEN] * 3


@pytest.mark.parametrize(
    ("left", "meant"),
    [
        (r"b'Caf\xc3\xa9\nopens'", "Café\nopens"),
        (r"Dam\n\nopens", "Dam\n\nopens"),
        ('<p>Fish &amp; <a href="x">#<span>chips</span></a></p>', "Fish & #chips"),
        (r"Look in C:\new", r"Look in C:\new"),
        ("a < b and c > d, <3", "a < b and c > d, <3"),
        ("b'day or b'days'", "b'day or b'days'"),
    ],
)
def test_what_a_tool_did_to_a_text_is_undone(left, meant):
    assert cleaned(left) == meant


def test_a_plain_items_text_is_never_changed():
    text = r"<p>RT @desk: a\nb &amp; c</p>"
    assert summary_of([{"id": 1, "text": text, "likes": 2}]).items[0].text == text
