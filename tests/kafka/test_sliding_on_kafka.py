import json

from made_up_stories import posts_about
from reference import at
from stack import eventually


def test_a_sliding_window_keeps_its_names_through_a_kill_and_moves_with_the_clock(stack, apache):
    def send(second, **stories):
        dated = [p | {"id": f"{p['id']}@{second}"} for p in posts_about(**stories)]
        stack.send("source.wire", *(post | {"created_at": at(second)} for post in dated))

    def shown(node):
        return json.loads(node.get("/summary")[1])

    flags = "all", "--objective", "stories", "--k", "1", "--last", "20m"
    stack.create("source.wire")
    send(0, ferry=6)
    send(600, ferry=5)
    node = stack.run(*flags).ready()
    before = stack.summary(seen=11)
    assert (before["last"], before["window"], before["posts"]) == (1200, None, 11)
    node.kill()
    node.wait(30)

    send(1300, ferry=4)
    node = stack.run(*flags).ready()
    after = stack.summary(seen=15)
    assert (after["posts"], after["items"][0]["story"]) == (9, before["items"][0]["story"])
    assert json.loads(node.get("/search?q=ferry")[1])["searched"] == 9

    send(1798, ferry=1)
    eventually(lambda: shown(node).get("posts") == 5)
