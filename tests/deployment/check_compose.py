"""`make compose-test`: the stack on a real Docker engine. Each step goes on from the one before."""

import json
import re
import shutil
import signal
import sys
import time
from urllib.parse import urlencode

from docker_project import ROOT, eventually, fetch, run, temporary_project

PAGES = PAPER, STORIES = 6066, 6067
PROMETHEUS, GRAFANA = 9090, 3000
DASHBOARD = json.loads((ROOT / "grafana/dashboards/sievestream.json").read_text())

# These run in a container, where the image has a Kafka client.
SEND = """
import sys, confluent_kafka
producer = confluent_kafka.Producer({"bootstrap.servers": "kafka:19092", "enable.idempotence": 1})
for line in sys.stdin:
    producer.produce("sievestream.source.tweets", line)
sys.exit(producer.flush(60))
"""
COUNT = """
from confluent_kafka import Consumer, TopicPartition
consumer = Consumer({"bootstrap.servers": "kafka:19092", "group.id": "count"})
print(sum(
    consumer.get_watermark_offsets(TopicPartition(name, partition), 30)[1]
    for name, topic in consumer.list_topics(timeout=30).topics.items()
    if name.startswith("sievestream.source.")
    for partition in topic.partitions
))
"""
# Docker does not restart what `docker kill` has killed, and a container's first process ignores a
# SIGKILL from inside. The kernel sends one that works when a process is over its limit of CPU time.
CRASH = "import resource; resource.prlimit(1, resource.RLIMIT_CPU, (1, 1))"


class NotCheckedError(Exception):
    """This machine lacks what a step needs."""


def summary(port):
    return json.loads(fetch(port, "/summary") or "{}")


def send(project, count):
    stamp = time.time_ns()
    posts = (
        {"id": f"{stamp}-{n}", "text": f"Made-up post on topic{n % 50}", "retweets": n % 30}
        for n in range(count)
    )
    project.python("stories", SEND, input="".join(json.dumps(post) + "\n" for post in posts))


def expect_exact_counts(project):
    """Both summaries have seen as many records as the source topics hold. Returns the summaries."""
    held = int(project.python("stories", COUNT))
    for port in PAGES:
        eventually(
            lambda port=port: summary(port).get("stats", {}).get("seen", -1) >= held,
            f"the summary on port {port} has seen {held} records",
        )
    found = [summary(port) for port in PAGES]
    seen = [one["stats"]["seen"] for one in found]
    assert seen == [held, held], f"the topics hold {held} records, and the summaries saw {seen}"
    return found


def query(expression):
    answer = fetch(PROMETHEUS, f"/api/v1/query?{urlencode({'query': expression})}")
    return json.loads(answer)["data"]["result"] if answer else []


def expect_targets(**counts):
    def targets():
        answer = json.loads(fetch(PROMETHEUS, "/api/v1/targets"))["data"]["activeTargets"]
        return sorted((target["labels"]["role"], target["health"]) for target in answer)

    wanted = sorted((role, "up") for role, count in counts.items() for _ in range(count))
    eventually(lambda: targets() == wanted, f"Prometheus scrapes {counts} and nothing else")


def panel_queries():
    for panel in DASHBOARD["panels"]:
        for target in panel.get("targets", []):
            yield panel, target["expr"].replace("$name", "sievestream")


def the_images_build_and_every_service_becomes_healthy(project):
    # One first, so that the others find its layers in the cache on any builder.
    project.compose("build", "coordinator")
    project.up()
    states = [(one["Name"], one["State"]) for one in project.containers()]
    healthy = [name for name, state in states if state.get("Health", {}).get("Status") == "healthy"]
    assert len(healthy) == 6 + project.has_grafana, states
    assert all(fetch(port, "/") for port in PAGES)


def the_readmes_commands_send_a_post_and_read_it_back(project):
    if not shutil.which("kcat"):
        raise NotCheckedError("kcat is not installed")
    write, read = re.findall(r"^.*kcat -.*$", (ROOT / "README.md").read_text(), re.MULTILINE)
    run("sh", "-c", write, timeout=60)
    expect_exact_counts(project)
    [item] = json.loads(run("sh", "-c", read, timeout=60).stdout)["items"]
    assert item["text"] in write


def a_post_has_the_same_source_on_both_pages(project):
    send(project, 1)
    for one in expect_exact_counts(project):
        assert {item["source"] for item in one["items"]} == {"tweets"}, one


def the_image_has_its_extras_and_keeps_models_on_a_volume(project):
    modules = "sievestream.stories.embedding, sievestream.kafka.registry.schema_readers"
    cache = "import pathlib, huggingface_hub.constants as c; cache = pathlib.Path(c.HF_HUB_CACHE)"
    project.python("stories", f"import {modules}, fastavro, grpc_tools.protoc")
    project.python("stories", f"{cache}; (cache / 'kept').mkdir(parents=True)")
    another_container = ["run", "--rm", "-T", "--no-deps", "--entrypoint", "python", "stories"]
    project.compose(*another_container, "-c", f"{cache}; (cache / 'kept').rmdir()")


def prometheus_finds_every_worker_as_they_are_scaled(project):
    expect_targets(coordinator=1, stories=1, worker=2)
    project.up("--scale", "worker=4")
    send(project, 500)
    expect_targets(coordinator=1, stories=1, worker=4)
    eventually(lambda: query("sievestream_source_workers == 4"), "the coordinator hears 4 workers")
    project.up("--scale", "worker=2")
    expect_targets(coordinator=1, stories=1, worker=2)
    expect_exact_counts(project)


def looking_up_services_that_are_off_neither_fails_nor_waits(project):
    log = project.compose("logs", "prometheus").stdout
    assert not re.findall(r"(?im)^.*level=(?:warn|error).*(?:dns|discovery).*$", log), log
    metrics = fetch(PROMETHEUS, "/metrics")

    def total(name):
        return sum(map(float, re.findall(rf"(?m)^prometheus_sd_{name}\b.* (\S+)$", metrics)))

    assert total("dns_lookups_total") > 0
    assert total("dns_lookup_failures_total") == 0
    assert total("refresh_duration_seconds_sum") < total("refresh_duration_seconds_count")


def the_demo_profile_fills_both_summaries_and_every_panels_query(project):
    project.compose("--profile", "demo", "up", "--detach")
    for port in PAGES:
        eventually(
            lambda port=port: len({item["source"] for item in summary(port)["items"]}) > 2,
            f"the made-up outlets are on port {port}",
        )
    for panel, expression in panel_queries():
        filled_in = re.sub(r"\$__(rate_interval|range)", "20s", expression)
        eventually(lambda one=filled_in: query(one), f"{panel['title']} has a value")


def grafana_serves_the_dashboard_and_every_panel_gets_data(project):
    if not project.has_grafana:
        raise NotCheckedError("its image cannot be had, so no data source or panel was tried")
    served = json.loads(fetch(GRAFANA, f"/api/dashboards/uid/{DASHBOARD['uid']}"))["dashboard"]
    assert [p["title"] for p in served["panels"]] == [p["title"] for p in DASHBOARD["panels"]]
    for panel, expression in panel_queries():
        asked = {"refId": "A", "datasource": panel["datasource"], "expr": expression, "range": True}

        def has_data(asked=asked):
            body = {"from": "now-5m", "to": "now", "queries": [asked]}
            answer = fetch(GRAFANA, "/api/ds/query", body)
            frames = json.loads(answer)["results"]["A"].get("frames", []) if answer else []
            return any(any(frame["data"]["values"]) for frame in frames)

        eventually(has_data, f"Grafana's data source gives {panel['title']} a value")


def a_killed_coordinator_is_restarted_and_every_record_counts_once(project):
    # Unlike on-failure, this policy also holds through a reboot.
    [coordinator] = project.containers("coordinator")
    assert coordinator["HostConfig"]["RestartPolicy"]["Name"] == "unless-stopped"
    project.python("coordinator", CRASH, check=False)
    send(project, 500)

    def is_back():
        [one] = project.containers("coordinator")
        return one["RestartCount"] == 1 and one["State"]["Health"]["Status"] == "healthy"

    eventually(is_back, "Docker restarts the coordinator")
    project.compose("--profile", "demo", "stop", "feed")
    expect_exact_counts(project)


def down_then_up_keeps_the_picks_and_the_counts(project):
    before, _ = expect_exact_counts(project)
    project.compose("--profile", "demo", "down")
    assert not project.containers()
    project.up()
    after, _ = expect_exact_counts(project)
    assert after["stats"]["seen"] == before["stats"]["seen"]
    assert {item["id"] for item in after["items"]} == {item["id"] for item in before["items"]}
    send(project, 100)
    expect_exact_counts(project)


def a_changed_half_life_stops_up_with_the_reason_and_nothing_restarts(project):
    project.shell = {"SIEVESTREAM_HALF_LIFE": "5h"}
    refused = project.compose("up", check=False, timeout=180)
    printed = refused.stdout + refused.stderr
    assert refused.returncode, printed
    last_lines = "\n".join(printed.splitlines()[-20:])
    assert "--half-life 6h, and this coordinator has --half-life 5h" in last_lines, printed
    assert "set SIEVESTREAM_NAME" in last_lines, printed
    for one in project.containers():
        assert (one["RestartCount"], one["State"]["Restarting"]) == (0, False), one["Name"]
    [coordinator] = project.containers("coordinator")
    assert not coordinator["State"]["Running"]


def a_new_name_is_a_way_out_and_so_are_the_old_settings(project):
    five = {"SIEVESTREAM_HALF_LIFE": "5h", "SIEVESTREAM_K": "5", "SIEVESTREAM_NAME": "five"}
    for shell, k in [(five, 5), ({}, 20)]:
        project.shell = shell
        project.up()
        paper, _ = expect_exact_counts(project)
        assert paper["k"] == len(paper["items"]) == k, paper
        assert not any(item["source"].startswith("sievestream.") for item in paper["items"]), paper


def both_summaries_take_a_span_a_mute_and_boards(project):
    project.shell = {
        "SIEVESTREAM_NAME": "steered",
        "SIEVESTREAM_LAST": "1h",
        "SIEVESTREAM_MUTE": "topic1,free coins",
        "SIEVESTREAM_BOARD": "low=topic1,topic2;high=on topic40",
    }
    project.up()
    send(project, 50)
    expect_exact_counts(project)
    for port in PAGES:
        for board, word in [("low", "topic2"), ("high", "topic40")]:
            route = f"/summary?group={board}"
            eventually(lambda at=(port, route): fetch(*at), f"port {port} has the board {board}")
            one = json.loads(fetch(port, route))
            assert (one["last"], one["muted"]) == (3600, True), one
            assert {item["text"].split()[-1] for item in one["items"]} == {word}, one
    project.shell = {}
    project.up()


def notify_with_bad_settings_stops_up_with_the_reason(project):
    profile = ("--profile", "notify")
    built = project.compose(*profile, "build", "notify", check=False, timeout=600)
    if built.returncode and "(constraint) apprise" in built.stdout + built.stderr:
        raise NotCheckedError("Apprise cannot be had, so its image was not built")
    refused = project.compose(*profile, "up", "-d", "notify", check=False, timeout=180)
    assert refused.returncode, refused.stdout + refused.stderr
    logs = project.compose(*profile, "logs", "notify-settings")
    assert "SIEVESTREAM_NOTIFY" in logs.stdout + logs.stderr
    assert not any(one["State"]["Restarting"] for one in project.containers())


def a_collector_with_bad_settings_stops_up_with_the_reason(project):
    refused = project.compose("--profile", "rss", "up", "-d", "rss", check=False, timeout=180)
    assert refused.returncode, refused.stdout + refused.stderr
    logs = project.compose("--profile", "rss", "logs", "rss-settings")
    assert "name some feeds" in logs.stdout + logs.stderr
    assert not any(one["State"]["Restarting"] for one in project.containers())


STEPS = [
    the_images_build_and_every_service_becomes_healthy,
    the_readmes_commands_send_a_post_and_read_it_back,
    a_post_has_the_same_source_on_both_pages,
    the_image_has_its_extras_and_keeps_models_on_a_volume,
    prometheus_finds_every_worker_as_they_are_scaled,
    looking_up_services_that_are_off_neither_fails_nor_waits,
    the_demo_profile_fills_both_summaries_and_every_panels_query,
    grafana_serves_the_dashboard_and_every_panel_gets_data,
    a_killed_coordinator_is_restarted_and_every_record_counts_once,
    down_then_up_keeps_the_picks_and_the_counts,
    a_changed_half_life_stops_up_with_the_reason_and_nothing_restarts,
    a_new_name_is_a_way_out_and_so_are_the_old_settings,
    both_summaries_take_a_span_a_mute_and_boards,
    notify_with_bad_settings_stops_up_with_the_reason,
    a_collector_with_bad_settings_stops_up_with_the_reason,
]


def main():
    # SIGTERM then cleans up, as Ctrl-C does.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    passed = 0
    with temporary_project() as project:
        for step in STEPS:
            print(step.__name__.replace("_", " "), end=": ", flush=True)
            start = time.monotonic()
            try:
                step(project)
            except NotCheckedError as reason:
                print(f"NOT CHECKED: {reason}", flush=True)
            else:
                passed += 1
                print(f"ok ({time.monotonic() - start:.0f} s)", flush=True)
    print(f"{passed} passed, {len(STEPS) - passed} not checked")


if __name__ == "__main__":
    main()
