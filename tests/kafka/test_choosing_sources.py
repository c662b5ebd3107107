"""Which topics `--sources` and `--exclude` select, and what is said when they select amiss."""

import asyncio
from math import inf

import pytest
from confluent_kafka.admin import NewTopic

from reference import additive
from sievestream.kafka import rules, service
from sievestream.kafka.client import health, metadata, source_topics, topics
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.source_topics import Catalog, describe, topic_of
from sievestream.model.deployment import Cluster, Inputs
from sievestream.model.errors import UsageError
from sievestream.web.view import View
from stack import eventually, item_ids


@pytest.fixture
def clients(stack, apache, monkeypatch):
    monkeypatch.setattr(health, "_troubles", {})
    monkeypatch.setattr(metadata, "_USUAL_RATE", inf)
    monkeypatch.setattr(metadata, "_HIGHEST_RATE", inf)
    return Clients(Cluster(broker=stack.address, name=stack.name))


def create(clients, *wanted):
    """Each is a Topic, or what follows the summary's name and a dot."""
    made = [
        topics.Topic(f"{clients.name}.{t}", "", {}) if isinstance(t, str) else t for t in wanted
    ]
    configs = {t.name: {name: str(value) for name, value in t.config.items()} for t in made}
    requests = [NewTopic(name, 1, 1, config=config) for name, config in configs.items()]
    for done in clients.admin.create_topics(requests).values():
        done.result()
    catalog = Catalog(clients)
    eventually(lambda: len(describe(clients.admin, configs).topics) == len(made))
    # The metadata names a leader a moment before that broker answers for the partition.
    eventually(lambda: not catalog.ends(list(configs)).offline)


def short(clients, names):
    return {name.removeprefix(f"{clients.name}.") for name in names}


def test_two_summaries_under_one_glob_read_the_posts_and_nothing_of_each_other(stack):
    for suffix in ("posts", "spam", "junk"):
        stack.create(suffix)
        stack.send(suffix, additive(suffix, 1))
    stack.send("posts", b"{")
    sources = ("--sources", f"{stack.name}*", "--exclude", "*.spam,none", "--exclude", "*.j?nk")
    stack.env["SIEVESTREAM_LOG_LEVEL"] = "debug"
    nodes = [stack.run("all", *sources, "--name", stack.name + end) for end in ("", "-stories")]
    for node, other in zip(nodes, ("-stories", ""), strict=True):
        eventually(
            lambda n=node, o=other: f"passing over {stack.name}{o}.replies" in n.log.read_text()
        )
    assert item_ids(stack.summary(seen=2)) == {"posts"}
    for node in nodes:
        eventually(lambda node=node: node.metric("records_total") == 2)
        assert node.log.read_text().count("INFO reading ") == 1
        assert node.get("/readyz") == (200, "ready\n")


def test_a_summary_is_known_while_it_is_half_created_or_half_deleted(clients, stack):
    catalog, patterns = Catalog(clients), [f"{stack.name}.*"]
    for topic in topics.Topics(f"{stack.name}.other").own:
        create(clients, topic)
        assert catalog.find(patterns) == {}
    for suffix in ("requests", "dead-letters"):
        stack.send(f"other.{suffix}", b"x")
    for suffix in ("changelog", "summaries"):
        stack.delete(f"other.{suffix}")
        eventually(lambda s=suffix: not describe(clients.admin, [f"{stack.name}.other.{s}"]).topics)
        assert catalog.find(patterns) == {}


def test_a_users_topics_with_like_names_are_read(clients, stack):
    own = {"forum.requests", "forum.replies", "forum.dead-letters", "git.changelog"}
    create(clients, *own)
    assert rules.unmatched(clients, [f"{stack.name}.forum.replies"]) == []
    for suffix in own:
        stack.send(suffix, additive(suffix, 1))
    assert short(clients, Catalog(clients).find([f"{stack.name}.*"])) == own


def test_only_another_summarys_output_can_be_named_in_full(clients, stack):
    other, own = topics.Topics(f"{stack.name}.other"), topics.Topics(stack.name)
    create(clients, *(topics.Topic(t.name, "", {}) for t in other.own + own.own))
    patterns = [topic.name for topic in other.own + own.own]
    read = {other.summaries, other.dead_letters}
    assert Catalog(clients).match(patterns).keys() == read
    refused = [finding.problem for finding in rules.unmatched(clients, patterns)]
    assert [problem.split()[1] for problem in refused] == [n for n in patterns if n not in read]
    assert all("a summary's own" in problem for problem in refused)


def test_what_one_worker_excludes_is_surveyed_if_another_reads_it(clients, stack):
    create(clients, "a", "b", "c")
    first, second = [f"{stack.name}.*", "!*.b", "!*.c"], [f"{stack.name}.b"]
    assert short(clients, map(topic_of, Catalog(clients).ends(first, second).spans)) == {"a", "b"}


def test_exclusions_travel_among_the_patterns():
    assert Inputs(sources="a*", exclude=("ab, ac", "a[!x]")).patterns == [
        "a*",
        "!ab",
        "!ac",
        "!a[!x]",
    ]
    with pytest.raises(UsageError, match="--exclude a/b: use topic names"):
        Inputs.checked({"exclude": ("a/b",)}, flags=True)


def test_check_and_topics_exclude_from_the_default_sources_and_check_names_a_typo(clients, stack):
    create(clients, "source.wire", "source.spam", "tweets")
    stack.env |= {"SIEVESTREAM_EXCLUDE": "*.spam", "SIEVESTREAM_KAFKA_GROUP_ID": "mine"}
    listed = stack.cli("topics").stdout
    assert (".source.wire" in listed, ".source.spam" in listed) == (True, False)
    result = stack.cli("check", "--sources", f"{stack.name}.source.wire,{stack.name}.twets")
    assert result.returncode == 1
    assert f"unfit    --sources {stack.name}.twets matches no topic" in result.stdout
    assert f"The nearest is {stack.name}.tweets." in result.stdout
    assert "warning  --exclude *.spam matches none of the source topics" in result.stdout
    assert "warning  the Kafka property group.id is ignored" in result.stdout


@pytest.mark.parametrize(
    ("patterns", "said"),
    [
        ("NAME.source.*", None),
        ("NAME.source.tweets", None),
        ("sievestream.source.tweets,sievestream.source.*", None),
        ("NAME.sorce.*", "matches no topic"),
        ("NAME.twets.*", "The nearest is NAME.tweets.europe-west"),
        ("NAME.tweets.*,!*-west", "that is not excluded"),
        ("no such name", "matches no topic"),
    ],
)
def test_only_sources_that_the_service_or_publish_creates_may_be_missing(clients, patterns, said):
    create(clients, "tweets.europe-west")
    found = rules.unmatched(clients, patterns.replace("NAME", clients.name).split(","))
    assert len(found) == (1 if said else 0)
    assert all(said.replace("NAME", clients.name) in str(one) for one in found)


def test_sources_that_match_nothing_halt_only_some_time_after_the_first_ready(clients, monkeypatch):
    times = {"_NOTICE_AFTER": 0.01, "_UNREADY_AFTER": 1.0, "_AGAIN_IF_WRONG": 0.02}
    for name, seconds in times.items():
        monkeypatch.setattr(service, name, seconds)

    async def until(levels):
        await asyncio.to_thread(
            eventually, lambda: [one.is_obstacle for one in health.current()] == levels
        )

    async def story():
        view, patterns = View(serves_summary=True), [f"{clients.name}.a", f"{clients.name}.b*"]
        view.waiting_for["source"] = "a coordinator"
        watch = asyncio.create_task(service.name_unmatched(clients, patterns, view))
        await asyncio.wait([watch], timeout=0.2)
        assert health.current() == []
        view.waiting_for.clear()
        await until([False, False])
        await until([True, True])
        create(clients, "a")
        await until([False])
        create(clients, "b")
        await until([])
        watch.cancel()

    asyncio.run(story())


def test_a_typo_other_sources_and_an_ignored_property_are_named_while_the_work_goes_on(stack):
    for suffix in ("wire", "blog"):
        stack.create(suffix)
        stack.send(suffix, additive(suffix, 1))
    stack.env["SIEVESTREAM_KAFKA_AUTO_OFFSET_RESET"] = "latest"
    first = stack.run("all", "--sources", f"{stack.name}.wire,{stack.name}.blg").ready()
    del stack.env["SIEVESTREAM_KAFKA_AUTO_OFFSET_RESET"]
    standby = stack.run("coordinator", "--sources", f"{stack.name}.wi*", data="standby")
    stack.env["SIEVESTREAM_KAFKA_DEBUG"] = "cgrp"
    worker = stack.run("source", "--sources", f"{stack.name}.blog", "--log-level", "debug")
    assert item_ids(stack.summary(seen=2)) == {"wire", "blog"}
    for kind, text in {
        "ignored_property": "is ignored, since the service sets it itself. Take it out. --start",
        "unmatched_sources": f"The nearest is {stack.name}.blog",
        "differing_sources": f"and a worker has --sources {stack.name}.blog.",
    }.items():
        eventually(lambda text=text: text in first.get("/readyz")[1])
        assert first.metric("notices", kind=kind) == 1
        assert text in first.log.read_text()
    status, body = first.get("/readyz")
    assert (status, body.splitlines()[0], first.metric("obstacles")) == (200, "ready", 0)
    assert first.log.read_text().count("auto.offset.reset") == 1
    assert "DEBUG" not in first.log.read_text()
    assert "DEBUG starting with --role source" in worker.log.read_text()
    assert "DEBUG CGRP" in worker.log.read_text()
    eventually(lambda: f"a coordinator has --sources {stack.name}.wi*" in standby.get("/readyz")[1])


def test_workers_may_agree_on_sources_that_their_coordinator_was_not_given(clients):
    catalog = Catalog(clients)
    default = catalog.default_sources
    assert (
        source_topics.difference_in_sources(catalog, ["a", "!b"], [[], ["!b", "a", "!b"]]) is None
    )
    assert source_topics.difference_in_sources(catalog, default, [["a"], ["a"]]) is None
    assert source_topics.difference_in_sources(catalog, default, [["a"], ["b"]])
    create(clients, "source.unread")
    assert source_topics.difference_in_sources(catalog, default, [["a"], ["a"]])
