"""The Docker, Prometheus and Grafana files, as far as they go with no Docker and no Grafana.

check_compose.py runs them on Docker.
"""

import json
import re
import shutil
import subprocess
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import product
from math import isfinite
from threading import Thread

import pytest
import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models import dashboard, units

from compose import ROOT, SERVICES, Compose, instructions
from jetstream import Jetstream, post
from stack import Stack, eventually, get, write_lines
from tools import tool

DASHBOARD = json.loads((ROOT / "grafana/dashboards/sievestream.json").read_text())
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]


def run(*command, cwd=ROOT, **more):
    result = subprocess.run(command, capture_output=True, text=True, cwd=cwd, **more)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def lint(metrics):
    """promtool's remarks. Old ones mistake our word for the metric type of the same name."""
    command = [tool("promtool"), "check", "metrics"]
    remarks = subprocess.run(command, input=metrics, capture_output=True, text=True).stderr
    mistake = r"sievestream_summary_\w+ metric name should not include type 'summary'"
    return [line for line in remarks.splitlines() if not re.fullmatch(mistake, line)]


def filled_in(query, name):
    return re.sub(r"\$__(rate_interval|range)", "20s", query).replace("$name", name)


def look_at_the_dashboard(compose, *, once):
    """When `once` has a value, each panel shows numbers or nothing. Returns the values by title."""
    eventually(lambda: compose.query(once))
    shown = {}
    for name, panel in product(["stories", "sievestream"], PANELS):
        values = [v for t in panel["targets"] for v in compose.query(filled_in(t["expr"], name))]
        assert all(map(isfinite, values)), (name, panel["title"], values)
        shown[panel["title"]] = values
    return shown


def test_the_compose_stack_summarises_and_fills_the_dashboard(tmp_path, apache):
    tool("kcat")
    with Compose(tmp_path) as compose:
        compose.up()
        compose.start_prometheus()
        read_bytes = 'increase(sievestream_input_bytes_total{role="worker"}[20s])'
        idle = look_at_the_dashboard(compose, once=f"count({read_bytes}) == 2")
        assert idle["Proven share of the best"] == idle["Sent over read"] == []

        send, read = re.findall(r"^.*kcat -.*$", (ROOT / "README.md").read_text(), re.MULTILINE)
        run("sh", "-c", compose.local(send))
        compose.stack.summary(seen=1)
        [item] = json.loads(run("sh", "-c", compose.local(read)))["items"]
        assert (item["text"], item["source"]) == ("Ferry strike ends", "tweets")
        chosen = 'sievestream_summary_items{role="coordinator"} == 1'
        first = look_at_the_dashboard(compose, once=f"{chosen} and on () {read_bytes} > 0")
        assert first["Proven share of the best"] == pytest.approx([1])
        assert first["Sent over read"] == []

        run("sh", "-c", compose.local(send).replace("tweets", "brand-new"))
        compose.stack.summary(seen=2)
        [story] = compose.stories.summary(seen=2)["items"]
        assert (story["text"], story["similar"]) == ("Ferry strike ends", 1)
        assert story["source"] in ("tweets", "brand-new")

        compose.start("feed")
        eventually(lambda: len(compose.stack.summaries()[-1]["items"]) == 20)
        eventually(lambda: compose.query('sum(up{role="worker"})') == [2])
        for name, query in product(["sievestream", "stories"], QUERIES):
            expression = filled_in(query, name)
            if name == "sievestream" or "upper_bound" not in query:
                eventually(lambda expression=expression: compose.query(expression))
        look_at_the_dashboard(compose, once="up")
        assert compose.query("sum by (summary_name) (sievestream_coordinator_active)") == [1, 1]
        for name in set(
            re.findall(r"sievestream_\w+", (ROOT / "prometheus/alerts.yml").read_text())
        ):
            assert compose.query(name)
        for _, port, _ in compose.containers[:2]:
            assert lint(get(f"http://127.0.0.1:{port}/metrics")[1]) == []
        for *_, process in reversed(compose.containers):
            process.terminate()
            assert process.wait(10) == 0


def test_the_command_for_vectors_works_and_a_changed_window_then_needs_a_new_name(tmp_path, apache):
    page = (ROOT / "docs/deployment.md").read_text()
    [command] = re.findall(r"^(.*=logdet .*) docker compose up$", page, re.MULTILINE)
    with Compose(tmp_path, dict(pair.split("=") for pair in command.split())) as compose:
        compose.up(workers=1)
        assert (compose.stack.name, compose.stories.name) == ("vectors", "vectors-stories")
        usual = Stack(compose.stack.address, "sievestream", tmp_path)
        usual.send("source.tweets", {"vector": [1, 2]})
        assert len(compose.stack.summary(seen=1)["items"]) == 1
        [story] = compose.stories.summary(seen=1)["items"]
        assert (story["text"], story["similar"]) == (None, 1)
        assert all(compose.is_healthy(port) for _, port, _ in compose.containers)

        compose.shell["SIEVESTREAM_WINDOW"] = "5h"
        refused = compose.run("coordinator-settings")
        assert refused.returncode == 1
        assert "made with --window off, and this coordinator has --window 5h" in refused.stderr
        compose.shell["SIEVESTREAM_NAME"] = "five"
        assert compose.run("coordinator-settings").returncode == 0
        assert "five.changelog" not in usual.admin.list_topics(timeout=10).topics


def test_a_new_name_leaves_the_sources_and_their_writers_as_they_are():
    for name, service in SERVICES.items():
        environment = service.get("environment", {})
        is_named = name.removesuffix("-settings") in ("coordinator", "worker", "stories", "notify")
        assert ("SIEVESTREAM_NAME" in environment) == is_named
        assert "$" not in environment.get("SIEVESTREAM_SOURCES", "")


def test_the_notify_profile_checks_its_settings_before_it_starts(tmp_path):
    waits_for = SERVICES["notify"]["depends_on"]["notify-settings"]
    assert waits_for == {"condition": "service_completed_successfully"}
    compose = Compose(tmp_path)
    assert compose.environment("notify")["SIEVESTREAM_NAME"] == compose.stories.name
    assert "SIEVESTREAM_NOTIFY" in compose.run("notify-settings").stderr
    compose.shell["SIEVESTREAM_NOTIFY"] = "json://127.0.0.1:1/a json://127.0.0.1:1/b"
    assert compose.run("notify-settings").returncode == 0


def test_grafana_may_save_the_dashboard():
    providers = (ROOT / "grafana/provisioning/dashboards/sievestream.yml").read_text()
    assert all(one["allowUiUpdates"] for one in yaml.safe_load(providers)["providers"])


def test_each_page_links_to_the_port_of_the_other():
    for one, other in [("coordinator", "stories"), ("stories", "coordinator")]:
        port = SERVICES[other]["ports"][0].split(":")[1]
        assert SERVICES[one]["environment"]["SIEVESTREAM_LINK"].endswith(f"localhost:{port}/")


def test_every_query_of_the_dashboard_keeps_to_the_chosen_name():
    assert [variable["name"] for variable in DASHBOARD["templating"]["list"]] == ["name"]
    for query in QUERIES:
        assert query.count("sievestream_") == query.count('{summary_name="$name"')


@pytest.mark.parametrize(
    "command",
    [
        "promtool check config prometheus/prometheus.yml",
        "promtool test rules prometheus/alerts.test.yml",
        "check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml",
        "hadolint Dockerfile",
    ],
)
def test_the_files_pass_their_checkers(command):
    name, *arguments = command.split()
    run(tool(name), *arguments)


def test_every_alert_fires_in_a_rule_test():
    alerts, tests = ((ROOT / f"prometheus/alerts{x}.yml").read_text() for x in ("", ".test"))
    assert set(re.findall(r"alert: (\w+)", alerts)) == set(re.findall(r'alertname="(\w+)', tests))


def test_ports_stay_on_loopback_and_mounted_files_exist():
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounts = [volume.split(":")[0] for volume in service.get("volumes", [])]
        assert all((ROOT / mount).is_dir() for mount in mounts if mount.startswith("."))


@pytest.mark.server
def test_the_image_installs_from_only_the_files_that_it_copies(tmp_path):
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    for *sources, target in (c.split() for c in instructions("COPY") if "--from" not in c):
        for source in sources:
            assert source in allowed
            (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(
                ROOT / source, tmp_path / target
            )
    steps = (
        instructions("RUN")[0]
        .replace("/opt/", f"{tmp_path}/")
        .replace("no-cache-dir", "no-compile")
        .replace("[${EXTRAS}]", "")  # They are large. check_compose.py tries them.
    )
    run("sh", "-c", steps.replace("python ", f"{sys.executable} "), cwd=tmp_path)
    shutil.rmtree(tmp_path / "service")
    posts = write_lines(tmp_path / "posts.jsonl", [{"text": "Ferry strike ends"}])
    assert "Ferry" in run(tmp_path / "sievestream/bin/sievestream", "summarize", posts)
    run(tmp_path / "sievestream/bin/python", "-c", "import sievestream.kafka.service")


def within(part, whole):
    if isinstance(part, dict):
        return all(within(value, whole.get(key)) for key, value in part.items())
    if isinstance(part, list):
        return len(part) == len(whole) and all(map(within, part, whole))
    return part == whole


def test_grafanas_models_know_every_field_of_the_dashboard():
    register_default_plugins()
    again = json.loads(JSONEncoder().encode(dashboard.Dashboard.from_json(DASHBOARD)))
    assert within(DASHBOARD, again)
    sources = (ROOT / "grafana/provisioning/datasources/prometheus.yml").read_text()
    [source] = yaml.safe_load(sources)["datasources"]
    known = [getattr(units, name) for name in dir(units) if not name.startswith("_")]
    for panel in PANELS:
        assert panel["description"]
        assert panel["fieldConfig"]["defaults"]["unit"] in known
        assert panel["datasource"]["uid"] == source["uid"]


def test_the_collectors_profiles_feed_both_summaries(tmp_path, apache):
    (tmp_path / "feed.xml").write_text(
        "<rss><channel><title>Made-up</title>"
        "<item><guid>1</guid><title>Volcano erupts</title></item></channel></rss>"
    )
    files = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    )
    Thread(target=files.serve_forever, daemon=True).start()
    with Jetstream([post(1, "Ferry strike ends")]) as server, Compose(tmp_path) as compose:
        compose.callback(files.shutdown)
        compose.shell = {
            "SIEVESTREAM_BLUESKY_URL": server.url,
            "SIEVESTREAM_FEEDS": f"http://127.0.0.1:{files.server_port}/feed.xml",
        }
        # Without it, the collector would go to its default, which is the real network.
        assert (
            compose.local(SERVICES["bluesky"]["environment"]["SIEVESTREAM_BLUESKY_URL"])
            == server.url
        )
        compose.up(workers=1)
        for name in ("bluesky", "rss"):
            assert SERVICES[name]["profiles"] == [name]
            compose.start(name)
        for stack in (compose.stack, compose.stories):
            texts = {item["text"] for item in stack.summary(seen=2)["items"]}
            assert texts == {"Ferry strike ends", "Volcano erupts"}
        for _, port, process in compose.containers[-2:]:
            assert compose.is_healthy(port)
            assert lint(get(f"http://127.0.0.1:{port}/metrics")[1]) == []
            process.terminate()
            assert process.wait(10) == 0
