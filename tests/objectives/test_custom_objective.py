import json
import re
from pathlib import Path

import pytest

from cluster import Cluster
from reference import additive
from sievestream import ItemError, Summarizer, selectors
from sievestream.model.options import Options
from sievestream.worker.machine import Worker
from stack import cli, write_lines

POSTS = [
    {"id": n, "source": source, "text": "News", "retweets": retweets}
    for n, (source, retweets) in enumerate([("a", 100), ("a", 90), ("b", 30), ("c", 1)])
]


@pytest.mark.parametrize(
    "command", [["summarize"], pytest.param(["demo", "--once"], marks=pytest.mark.server)]
)
def test_the_example_in_the_docs_works(tmp_path, command):
    page = (Path(__file__).parents[2] / "docs/objectives.md").read_text()
    (tmp_path / "balance.py").write_text(re.search(r"(# balance.py.*?)```", page, re.DOTALL)[1])
    path = write_lines(tmp_path / "posts.jsonl", POSTS)
    options = ["--objective", "balance:by_source", "--k", 2, "--half-life", "6h", "--json"]
    summary = json.loads(cli(*command, path, *options, cwd=tmp_path).stdout)
    assert [item["id"] for item in summary["items"]] == ["0", "2"]


def test_an_item_that_the_function_cannot_score_is_rejected_alone():
    summarizer = Summarizer(objective=lambda items: len({item.url.lower() for item in items}))
    with pytest.raises(ItemError, match="failed: AttributeError"):
        summarizer.add({"text": "no link"})
    summarizer.add({"url": "https://example.org"})
    assert summarizer.summary().value == 1


@pytest.mark.parametrize(
    ("name", "cause"),
    [("absent:f", "No module named"), ("math:absent", "no attribute"), ("math:pi", "a function")],
)
def test_an_objective_that_cannot_be_loaded_is_named(name, cause):
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        Summarizer(objective=name)


def test_a_worker_never_loads_an_objective_that_only_a_message_names():
    cluster = Cluster(objective="reference:keywords_again")
    cluster.publish("a", additive("quake", 1))
    cluster.workers["a"] = worker = Worker("a", lambda o: selectors.load_for_worker(o, Options()))
    cluster.settle()
    assert worker.replica is None
    assert "Start this worker with the same --objective" in worker.objection
