"""What must last of a summary that a release made. All summaries here are plain JSON."""

import pytest

from made_up_stories import STORIES

RELEASES = ["0.1.0", "0.2.0", "0.3.0"]
SINCE_0_2 = RELEASES[1:]


def leaves(record, path=""):
    if not isinstance(record, dict | list):
        return {path: record}
    parts = record.items() if isinstance(record, dict) else [*enumerate(record), ("n", len(record))]
    return {p: leaf for name, part in parts for p, leaf in leaves(part, f"{path}/{name}").items()}


def assert_same(summary, old, but=()):
    """Fields may be added. Which posts stand for a story may change."""
    skipped = ["sequence", "entered", "left", *but]
    if old["objective"] == "stories":
        assert_same_stories(summary, old)
        skipped += ["items", "value"]
    expected = leaves({name: part for name, part in old.items() if name not in skipped})
    found = {path: leaf for path, leaf in leaves(summary).items() if path in expected}
    assert found == pytest.approx(expected)


def assert_same_stories(summary, old):
    """Each made-up story is still picked, under its name, and stands for about as many posts."""
    assert story_names(summary).items() >= story_names(old).items()
    sizes = story_sizes(summary)
    assert {name: sizes.get(name) for name in STORIES} == pytest.approx(
        {name: story_sizes(old)[name] for name in STORIES}, abs=2
    )
    assert all(item.keys() >= old["items"][0].keys() for item in summary["items"])
    others = [other for item in summary["items"] for other in item["also"]]
    assert others
    assert all(other.keys() >= {"id", "source", "text", "url"} for other in others)


def assert_counted(summary):
    """Counts are new in 0.4.0, and `summary` is of a state that had none."""
    assert 0 < sum(item["posts"] for item in summary["items"]) <= summary["posts"]
    if not (summary["estimated"] or summary["window"]):
        assert summary["posts"] == summary["stats"]["stored"]
    assert all(item["sources"] and item["entered_at"] for item in summary["items"])


def story_sizes(summary):
    """A made-up post's id starts with the name of its story."""
    return {item["id"].partition("-")[0]: item["similar"] for item in summary["items"]}


def story_names(summary):
    """Stories have names since 0.3.0."""
    names = {item["id"].partition("-")[0]: item.get("story") for item in summary["items"]}
    return {story: name for story, name in names.items() if story in STORIES and name}


def shown(summary):
    """The text of each pick and of each other telling, by id."""
    others = [other for item in summary["items"] for other in item.get("also") or ()]
    return {post["id"]: post["text"] for post in summary["items"] + others}
