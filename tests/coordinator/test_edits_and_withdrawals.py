import json
from random import Random

import pytest

import made_up_formats as made_up
import reference
from cluster import Cluster, chunk_of
from reference import additive, at, ids
from stack import cli, item_ids
from summarising import summary_of

BOTH = pytest.mark.parametrize("objective", ["keywords", "stories"])
DAM = {"id": "dam", "source": "ap", "created_at": at(0), "text": "Dam opens", "retweets": 90}
FAIR = {"id": "fair", "source": "bbc", "created_at": at(0), "text": "Fair ends", "retweets": 5}
EDIT = DAM | {"text": "Dam stays shut", "retweets": 1, "created_at": at(9), "edited_at": at(60)}


def texts(summary):
    return {pick.text for pick in summary.items}


@BOTH
def test_an_edit_replaces_the_text_and_keeps_the_count_through_a_restart(objective):
    cluster = Cluster(objective=objective)
    cluster.publish("wire", DAM, FAIR)
    cluster.settle()
    cluster.publish("wire", EDIT)
    cluster.settle()
    assert texts(cluster.published[-1]) == {"Dam stays shut", "Fair ends"}
    cluster.restart()
    cluster.publish("wire", DAM, EDIT | {"text": "An older edit", "edited_at": at(30)})
    [pick, _] = cluster.settle().items
    assert (pick.text, pick.weight, pick.created_at.isoformat()) == ("Dam stays shut", 90, at(0))
    assert b"Dam opens" not in b"".join(cluster.stored.values())


@BOTH
def test_a_withdrawn_source_leaves_and_only_its_later_posts_count(objective):
    cluster = Cluster(objective=objective)
    cluster.publish("one", DAM | {"sent_at": 1}, FAIR)
    cluster.settle()
    cluster.publish("one", {"deleted_source": "ap", "sent_at": 5})
    assert ids(cluster.settle()) == {"fair"}
    cluster.restart()
    delayed = DAM | {"id": "delayed", "text": "Comet seen", "sent_at": 4}
    later = DAM | {"id": "later", "text": "Tram runs", "sent_at": 6}
    cluster.publish("two", delayed, later)
    assert ids(cluster.settle()) == {"fair", "later"}


@BOTH
def test_in_one_input_the_order_says_what_came_before_a_withdrawal(objective):
    records = [DAM, FAIR, {"deleted_source": "ap"}, DAM | {"id": "later", "text": "Tram runs"}]
    assert ids(summary_of(records, objective=objective)) == {"fair", "later"}


def test_a_withdrawal_reaches_every_partition_of_a_topic(stack):
    stack.create("source.wire", partitions=4)
    for n in range(12):
        stack.send("source.wire", additive(f"p{n}", n + 1, source=f"s{n % 2}"), key=str(n))
    stack.send("source.wire", {"deleted_source": "s1"})
    stack.run()
    assert item_ids(stack.summary(seen=13)) == {f"p{n}" for n in range(0, 12, 2)}


def test_a_large_reserve_refills_the_summary_when_the_largest_source_goes(caplog):
    posts = reference.random_posts(Random(0), 6000, [f"w{n}" for n in range(500)])
    posts = [p | {"weight": p["weight"] * 300} if p["source"] == "s0" else p for p in posts]
    others = [post for post in posts if post["source"] != "s0"]
    best = summary_of(others, k=5).value

    def after(**options):
        cluster = Cluster(k=5, **options)
        cluster.publish("wire", *posts)
        cluster.settle(4)
        cluster.publish("wire", {"deleted_source": "s0"})
        return cluster.settle(4)

    assert after(reserve=100).value >= 0.95 * best
    assert not caplog.text
    assert len(after().items) < 5
    assert "A larger --reserve" in caplog.text


def test_an_edit_on_x_deletes_the_version_before_it():
    old = {"id": "1", "text": "Dam opens", "edit_history_tweet_ids": ["1"]}
    new = {"id": "2", "text": "Dam stays shut", "edit_history_tweet_ids": ["1", "2"]}
    assert ids(summary_of([old, new])) == ids(summary_of([new, old])) == {"2"}
    assert ids(summary_of([new], algorithm="sieve++")) == {"2"}


def test_xs_activity_and_compliance_events_are_read():
    def event(kind, **payload):
        return {"data": {"event_uuid": "e", "event_type": kind, "payload": payload}}

    posts = [event("post.create", id=str(n), text=f"word{n}") for n in (1, 2, 3)]
    gone = [event("post.delete", id="1"), {"id": "2", "action": "delete", "reason": "protected"}]
    assert ids(summary_of(posts + gone)) == {"3"}


def test_bluesky_accounts_that_are_gone_and_labelled_posts_are_not_shown():
    def commit(did, **record):
        kind = "network.bsky.jetstream.subscribeEvents#commit"
        where = {"did": did, "collection": "app.bsky.feed.post", "rkey": "1", "time": at(0)}
        post = {"text": f"word{did}", "createdAt": at(0)} | record
        return {"$type": "message", "payload": {"$type": kind, "record": post} | where}

    def account(did, status):
        state = {"active": status == "throttled", "status": status}
        return {"did": did, "time_us": 1, "account": state}

    adult = commit("d", labels={"values": [{"val": "porn"}]})
    events = [*map(commit, "abc"), adult, account("a", "takendown"), account("b", "throttled")]
    assert {pick.source for pick in summary_of(events).items} == {"b", "c"}


def test_a_saved_event_stream_is_read_with_its_edits(tmp_path):
    status = made_up.status(made_up.POSTS[0])
    edit = status | {"content": "<p>Corrected</p>", "edited_at": "2025-01-01T00:00:00Z"}
    events = [("update", status), ("status.update", edit)]
    saved = ":)\n" + ":thump\n".join(f"event: {e}\ndata: {json.dumps(s)}\n\n" for e, s in events)
    (tmp_path / "saved.txt").write_text(saved)
    [pick] = json.loads(cli("summarize", tmp_path / "saved.txt", "--json").stdout)["items"]
    assert pick["text"] == "Corrected"


@pytest.mark.parametrize("plain", [False, True])
def test_a_batch_ends_when_a_worker_scores_words_that_an_edit_has_replaced(plain):
    post, cluster = {"id": "x", "weight": 9}, Cluster(k=2, buffer=1, plain=plain)
    cluster.is_lost = lambda sender, receiver, message: getattr(message, "number", 0) > 50
    cluster.publish("a", post | {"keywords": ["dam"], "edited_at": at(60)})
    cluster.publish("b", post | {"keywords": list("abcdefghi")})
    summary = cluster.settle()
    assert (summary.stats.seen, summary.value) == (2, 3)
    assert summary.stats.rounds < 20


@pytest.mark.parametrize("move", ["revoke", "rewind"])
@pytest.mark.parametrize("when", ["before it is fed", "while it waits"])
def test_a_chunk_that_another_worker_has_stored_does_not_bring_old_words_back(move, when):
    cluster = Cluster(k=1, reserve=0, plain=True)
    cluster.hire("slow")
    cluster.publish("wire", DAM, EDIT, {"id": "quake", "text": "Quake hits", "retweets": 10**6})
    cluster.settle()
    slow = cluster.workers["slow"]
    slow.progress.rewind("wire", 0)
    slow.progress.seeks.clear()
    overtaken = chunk_of([DAM | {"retweets": 10**9}], "wire", 1, cluster.options)
    slow.synced = False
    if when == "while it waits":
        slow.feed(overtaken, cluster.now)
    if move == "revoke":
        slow.progress.revoke("wire")
    else:
        slow.progress.rewind("wire", 3)
    if when == "before it is fed":
        slow.feed(overtaken, cluster.now)
    assert texts(cluster.settle()) == {"Quake hits"}


@BOTH
@pytest.mark.parametrize("partitions", ["ab", "ba"])
def test_a_deletion_with_no_time_lasts_though_its_batch_has_one_with_a_time(objective, partitions):
    cluster = Cluster(objective=objective)
    cluster.publish("a", FAIR)
    cluster.publish("b")
    cluster.settle()
    cluster.publish(partitions[0], reference.deletion("dam"))
    cluster.publish(partitions[1], reference.deletion("dam") | {"edited_at": at(30)})
    cluster.settle()
    cluster.publish("a", EDIT)
    assert texts(cluster.settle()) == {"Fair ends"}


def test_a_post_dates_its_summary_though_its_edit_is_left_for_the_next_batch():
    cluster = Cluster(buffer=1, plain=True, half_life=60)
    cluster.publish("wire", DAM, EDIT)
    cluster.settle()
    first = next(summary for summary in cluster.published if summary.items)
    assert (first.items[0].text, first.as_of) == ("Dam opens", first.items[0].created_at)
    assert first.value == pytest.approx(2 * 45**0.5)
