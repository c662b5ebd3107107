"""Records what a release stores and prints for made-up input. A recording is never rewritten.

PYTHONPATH=tests/support python tests/release/record.py tests/fixtures/release-X COMMAND...
"""

import base64
import json
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from random import Random

import stack
from apache_kafka import ApacheKafka
from reference import at, deletion

HOUR = 3600
PLACES = ["harbour", "bridge", "museum", "airport", "market", "library", "stadium", "tunnel"]
EVENTS = ["reopens", "floods", "closes", "expands", "burns", "wins", "moves", "empties"]
CAUSES = ["storm", "strike", "vote", "audit", "festival", "drought", "repairs", "inquiry"]
STATES = {
    "defaults": {},
    "plain": {"k": 4, "plain": True},
    "half-life": {"k": 4, "half_life": "6h"},
    "windows": {"k": 4, "window": "1d", "grace": "1d"},
    "deletions": {"k": 4},
    "logdet": {"k": 4, "objective": "logdet"},
}
RUNS = {
    "defaults": {},
    "plain": {"plain": True},
    "half-life": {"half_life": "6h"},
    "windows": {"window": "1d"},
    "logdet": {"objective": "logdet"},
    "coverage": {"objective": "coverage"},
}


def made_up_posts(count):
    """Spread evenly over three days."""
    random = Random(count)
    return [
        {
            "id": f"p{n}",
            "source": f"desk-{n % 3}",
            "created_at": at(n * 72 * HOUR // count),
            "text": "The {} {} after the {}".format(*map(random.choice, (PLACES, EVENTS, CAUSES))),
            "url": f"https://news.example/{n}",
            "retweets": int(10 * random.paretovariate(1.2)),
            "vector": [round(2 * random.random(), 2) for _ in range(3)],
        }
        for n in range(count)
    ]


def flags(options):
    spelled = {"--" + name.replace("_", "-"): value for name, value in options.items()}
    return [flag if value is True else f"{flag}={value}" for flag, value in spelled.items()]


def latest(service):
    """The last summary of each key, in the keys' order."""
    found = {r.key().decode(): json.loads(r.value()) for r in service.records("summaries")}
    return dict(sorted(found.items()))


def stop(node):
    node.terminate()
    assert node.wait(15) == 0


def record_state(service, name, options):
    sent = []

    def send(*records):
        service.send("source.wire", *records)
        sent.extend(records)
        service.summary(seen=len(sent))
        return [*latest(service).values()][-1]

    *posts, last = made_up_posts(48)
    service.create("source.wire")
    node = service.run("all", *flags(options)).ready()
    send(*posts[::2], {"id": "bad", "text": "Made-up", "retweets": "many"})
    best = send(*posts[1::2])["items"][0]["id"]
    if name == "deletions":
        send(deletion(best), deletion("never-sent"))
    if name == "windows":
        stack.eventually(lambda: any(s["window"]["final"] for s in service.summaries()))
    send(last)
    stop(node)
    summaries = latest(service)
    changelog = [
        [r.key().decode(), r.value() and base64.b64encode(r.value()).decode()]
        for r in service.records("changelog", **{"isolation.level": "read_committed"})
    ]
    state = {"options": options, "flags": flags(options), "input": list(sent)}
    state |= {"changelog": changelog, "summaries": summaries}

    node = service.run("all", *flags(options)).ready()
    best = [*summaries.values()][-1]["items"][0]["id"]
    state["after_deleting_the_first_item"] = send(deletion(best))
    stop(node)
    return state


def record_run(path, options):
    done = stack.cli("summarize", path, "--json", *flags(options), check=True)
    summaries = [json.loads(line) for line in done.stdout.splitlines()]
    for summary in summaries:
        summary["items"] = {item["id"]: item["gain"] for item in summary["items"]}
    kept = ("as_of", "window", "objective", "k", "value", "items")
    return {"flags": flags(options), "summaries": [{n: s[n] for n in kept} for s in summaries]}


def write(path, parts):
    """One line for each element of each part."""

    def lines(part):
        if isinstance(part, list) and part and not isinstance(part[0], str):
            return "[\n" + ",\n".join(map(json.dumps, part)) + "\n]"
        return json.dumps(part)

    path.write_text("{\n" + ",\n".join(f'"{n}": {lines(p)}' for n, p in parts.items()) + "\n}\n")


def main(folder, *command):
    stack.COMMAND[:] = command
    folder = Path(folder)
    folder.mkdir()
    posts = stack.write_lines(folder / "posts.jsonl", made_up_posts(240))
    write(folder / "summarize.json", {name: record_run(posts, o) for name, o in RUNS.items()})
    with tempfile.TemporaryDirectory() as scratch, ApacheKafka(Path(scratch, "kafka")) as kafka:
        for name, options in STATES.items():
            with closing(stack.Stack(kafka.address, name, Path(scratch))) as service:
                write(folder / f"state-{name}.json", record_state(service, name, options))


if __name__ == "__main__":
    main(*sys.argv[1:])
