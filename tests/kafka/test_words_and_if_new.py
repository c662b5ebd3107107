import json

from jetstream import post
from stack import eventually, item_ids


def test_workers_skip_posts_without_the_words_which_may_change_at_a_restart(stack, apache):
    stack.create("source.wire")
    plain = [
        {"id": f"{word}{n}", "text": f"{word} n{n}"} for word in ("ferry", "bus") for n in "ab"
    ]
    events = [post(1, "The ferry is late"), post(2, "The bus is late")]
    stack.send("source.wire", *plain, *events)
    node = stack.run("all", "--words", "ferry")
    summary = stack.summary(seen=6)
    assert [pick["text"].count("ferry") for pick in summary["items"]] == [1, 1, 1]
    assert summary["stats"]["skipped"] == 3

    edit = {"id": "ferrya", "text": "tram", "edited_at": "2021-01-01T00:00:00Z"}
    stack.send("source.wire", edit, {"id": "ferryb", "deleted": True})
    assert [pick["text"] for pick in stack.summary(seen=8)["items"]] == ["The ferry is late"]

    node.terminate()
    node.wait(30)
    stack.run("all", "--words", "comet")
    stack.send("source.wire", {"id": "c", "text": "comet seen"}, {"id": "f", "text": "ferry sold"})
    assert {"c", "f"} & set(item_ids(stack.summary(seen=10))) == {"c"}


def test_boards_a_mute_and_k_change_at_a_restart_and_the_picker_follows(stack, apache):
    def listed(node):
        return {
            one["group"]: one["size"] for one in json.loads(node.get("/summaries")[1])["summaries"]
        }

    stack.create("source.wire")
    texts = ["ferry under comet", "ferry giveaway", "bus late"]
    stack.send("source.wire", *({"id": n, "text": text} for n, text in enumerate(texts)))
    stack.send("source.wire", post(1, "The comet is late"))
    node = stack.run("all", "--board", "sea=ferry", "--board", "sky=comet").ready()
    assert stack.summary(seen=4)["stats"]["skipped"] == 1
    eventually(lambda: listed(node) == {"sea": 2, "sky": 2})
    node.terminate()
    node.wait(30)

    node = stack.run("all", "--board", "sea=ferry;road=bus", "--mute", "giveaway", "--k", 3).ready()
    stack.send("source.wire", {"id": "b", "text": "bus sold"}, {"id": "g", "text": "bus giveaway"})
    summary = stack.summary(seen=6)
    assert (summary["k"], summary["stats"]["skipped"]) == (3, 2)
    eventually(lambda: listed(node) == {"sea": 1, "road": 1})


def test_if_new_shapes_a_new_summary_and_leaves_a_stored_one_as_it_is(stack, apache):
    stack.create("source.wire")
    stack.send("source.wire", {"id": "a", "text": "ferry sinks"})
    node = stack.run("all", "--objective", "stories", "--if-new", "k=3")
    assert stack.summary(seen=1)["k"] == 3
    node.terminate()
    node.wait(30)

    later = ["--objective", "stories", "--if-new", "k=5", "--if-new", "trending=on"]
    assert stack.cli("run", "--dry-run", *later).returncode == 0
    assert "made with --trending off" in stack.cli("run", "--dry-run", *later, "--trending").stderr
    stack.run("all", *later)
    stack.send("source.wire", {"id": "b", "text": "comet seen"})
    assert stack.summary(seen=2)["k"] == 3
