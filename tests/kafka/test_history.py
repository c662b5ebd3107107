"""Other groups and earlier windows, through the routes and `watch`."""

import json
from urllib.parse import urlencode
from urllib.request import urlopen

from made_up_summaries import ODD_NAME, made_up, publish
from stack import eventually

LONGEST_NAME = "🦊" * 512


def listing(node, **query):
    status, body = node.get(f"/summaries?{urlencode(query)}")
    return json.loads(body) if status == 200 else {"complete": False}


def listed(node, **query):
    page = listing(node, **query)
    found = page["summaries"]
    while page["next"]:
        page = listing(node, **query, cursor=page["next"])
        found += page["summaries"]
    return [(one["group"], one["window"] and one["window"]["start"]) for one in found]


def text(node, **query):
    status, body = node.get(f"/summary?{urlencode(query)}")
    return json.loads(body)["items"][0]["text"] if status == 200 else status


def caught_up(node):
    eventually(lambda: listing(node)["complete"])
    return node


def at(hour):
    return f"2021-07-05T{hour:02}:00:00Z"


def test_every_window_of_every_group_is_served_by_a_standby_and_after_a_restart(stack):
    stack.create("summaries", **{"cleanup.policy": "compact"})
    names = [None, ODD_NAME, "es", *(f"g{n:04}" for n in range(1700)), LONGEST_NAME]
    publish(stack, [made_up(name, f"{name} {hour}", hour) for hour in range(3) for name in names])
    stack.send("summaries", b"junk", key=f"{at(1)}/es")
    stack.send("summaries", None, key=f"{at(0)}/g0000")
    options = "coordinator", "--group-by", "lang", "--window", "1h"
    pair = stack.run(*options), stack.run(*options, data="other")

    everything = [(name, at(hour)) for hour in (2, 1, 0) for name in names]
    everything.remove(("g0000", at(0)))
    for node in (caught_up(one.ready()) for one in pair):
        assert listed(node, limit=1000) == everything
        assert text(node, group="es", window="2021-07-05T03:00:00+02:00") == "es 1"
        assert text(node, group=ODD_NAME, window=at(0)) == f"{ODD_NAME} 0"
        assert text(node, group="") == "None 2"
    assert listed(node, group=LONGEST_NAME, limit=1) == [(LONGEST_NAME, at(h)) for h in (2, 1, 0)]
    assert listed(node, group="es", before=at(2)) == [("es", at(1)), ("es", at(0))]
    assert listed(node, group="es", after=at(0), limit=1) == [("es", at(1)), ("es", at(2))]
    assert listed(node, search="G169", limit=3) == [(f"g169{n}", at(2)) for n in range(10)]
    assert text(node, group="fr") == text(node, group="es", window=at(9)) == 404
    assert text(node, group="es", window="soon") == text(node, window=at(0)) == 400
    for bad in "limit=0", "limit=1001", "cursor=x", "cursor=1.a", "page=2", "group=a&group=b":
        status, reason = node.get(f"/summaries?{bad}")
        assert status == 400
        assert bad.partition("=")[0] in reason or "takes only" in reason

    assert any("standing by" in one.log.read_text() for one in pair)
    for node in pair:
        node.kill()
        node.wait()
    [index] = (stack.folder / "other").rglob("history*.sqlite")
    for file in index.parent.glob("history*"):
        file.write_bytes(b"damaged" * 1000)
    publish(stack, [made_up("es", "es 3", 3)])
    for node in map(caught_up, [stack.run(*options), stack.run(*options, data="other")]):
        assert listed(node, limit=1000) == [("es", at(3)), *everything]
        assert [text(node, group="es", window=at(hour)) for hour in (0, 3)] == ["es 0", "es 3"]


def test_windows_are_served_without_groups_too(stack):
    stack.create("summaries", **{"cleanup.policy": "compact"})
    hours = [made_up(None, "Draft", 0, final=False), made_up(None, "Early", 0)]
    publish(stack, [*hours, made_up(None, None, 1), made_up(None, "Late", 2)], grouped=False)
    node = caught_up(stack.run("coordinator", "--window", "1h"))
    assert listed(node) == [(None, at(2)), (None, at(1)), (None, at(0))]
    assert text(node, window=at(0)) == "Early"
    assert text(node, window=at(3)) == text(node, group="es") == 404
    assert node.get("/events?group=es")[0] == 404


def test_a_group_can_be_followed_until_it_expires(stack, apache):
    stack.create("summaries", **{"cleanup.policy": "compact"})
    first = [made_up("es", "Huelga"), made_up(ODD_NAME, "Odd"), made_up(None, "Nameless")]
    publish(stack, first, aborted=[made_up("es", "Never committed")])
    node = caught_up(stack.run("coordinator", "--group-by", "lang"))
    assert text(node, group="es") == "Huelga"

    def next_texts(events):
        line = next(line for line in events if line.startswith(b"data: {"))
        return [item["text"] for item in json.loads(line[6:])["items"]]

    with urlopen(f"http://127.0.0.1:{node.port}/events?group=fr", timeout=30) as events:
        publish(stack, [made_up("fr", "Grève"), made_up("es", "Volcán")])
        assert next_texts(events) == ["Grève"]
        publish(stack, [made_up("fr", None)])
        assert next_texts(events) == []
    assert "fr" not in dict(listed(node)) | dict(listed(node, search=""))

    one = stack.cli("watch", "--once", "--json", "--group", "es").stdout
    assert json.loads(one)["items"][0]["text"] == "Volcán"
    each = stack.cli("watch", "--once").stdout
    assert 'Group "es": 1 item' in each
    assert 'Group "a/b?c=d' in each
    assert not [absent for absent in ('"fr"', "Huelga", "\x1b", "\u202e") if absent in each]
