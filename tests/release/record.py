"""Records what a release stores and prints for made-up input. A recording is never rewritten.

PYTHONPATH=tests/support:CHECKOUT/service python tests/release/record.py tests/fixtures/release-X

CHECKOUT is a checkout of the release. Every release is given the posts of release-0.1.0.
"""

import base64
import json
import pickle
import shutil
import sqlite3
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from random import Random

import made_up_networks
import surface

import jetstream
import sievestream
import stack
from apache_kafka import ApacheKafka
from made_up_stories import posts_about
from reference import at, deletion, keywords_again

HOUR = 3600
POSTS = Path(__file__).parents[1] / "fixtures/release-0.1.0/posts.jsonl"
PLACES = ["harbour", "bridge", "museum", "airport", "market", "library", "stadium", "tunnel"]
EVENTS = ["reopens", "floods", "closes", "expands", "burns", "wins", "moves", "empties"]
CAUSES = ["storm", "strike", "vote", "audit", "festival", "drought", "repairs", "inquiry"]
STORIES = {"k": 4, "objective": "stories"}
STATES = {
    "defaults": {},
    "plain": {"k": 4, "plain": True},
    "half-life": {"k": 4, "half_life": "6h"},
    "windows": {"k": 4, "window": "1d", "grace": "1d"},
    "deletions": {"k": 4},
    "logdet": {"k": 4, "objective": "logdet"},
    "edits": {"k": 4},
    "groups": {"k": 2, "group_by": "source"},
    "groups-windows": {"k": 2, "group_by": "source", "window": "1d", "grace": "1d"},
    "stories": STORIES,
    "stories-sampled": STORIES | {"sample": 30},
    "stories-trending": STORIES | {"half_life": "6h", "trending": True},
    "stories-windows": STORIES | {"window": "1d", "grace": "1d"},
    "stories-edits": STORIES,
    "stories-vectors": STORIES,
}
WITH_HISTORY = ["groups-windows", "stories-edits"]
SAVED = {
    "defaults": {},
    "groups": {"k": 2, "group_by": "source"},
    "windows": {"k": 2, "window": "1d"},
    "stories": STORIES,
    "stories-trending": STORIES | {"half_life": "6h", "trending": True},
    "own-objective": {"k": 4, "objective": keywords_again},
    "rows": {"k": 4, "objective": "logdet"},
    "stories-vectors": STORIES,
    "stories-windows": STORIES | {"window": "1d"},
}
OTHER_ALGORITHMS = [
    *("sieve++", "sieve", "sample-one", "preemption", "greedy", "salsa", "p-pass", "streak"),
    *("robust", "robust-stream", "star-t", "two-stage"),
]
RUNS = {
    "defaults": {},
    "plain": {"plain": True},
    "half-life": {"half_life": "6h"},
    "windows": {"window": "1d"},
    "logdet": {"objective": "logdet"},
    "coverage": {"objective": "coverage"},
    "groups": {"k": 4, "group_by": "source"},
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


def made_up_stories():
    """A greeting for three days, and three stories in the last six hours."""
    greetings = [
        {"id": f"morning-{n}", "source": f"home{n}", "created_at": at(n * 6 * HOUR)}
        | {"text": f"Good morning everyone, lovely sunshine over the {PLACES[n % 8]}"}
        for n in range(12)
    ]
    told = posts_about(ferry=16, bridge=12, comet=8)
    return greetings + [p | {"created_at": at(66 * HOUR + n * 590)} for n, p in enumerate(told)]


def with_vector(post):
    """Each story has a direction of its own."""
    random, centre = Random(post["id"]), Random(post["id"].partition("-")[0])
    vector = [round(centre.gauss(0, 1) + random.gauss(0, 0.2), 2) for _ in range(16)]
    return post | {"vector": vector}


def made_up_input(name, options):
    if name == "stories-vectors":
        return [*map(with_vector, made_up_stories())]
    return made_up_stories() if options.get("objective") == "stories" else made_up_posts(48)


def changes(posts, summary, source):
    """A pick is edited, a pick gets a new count, a pick is deleted, and the source is withdrawn."""
    by_id = {post["id"]: post for post in posts}
    picks = [by_id[item["id"]] for item in summary["items"]]
    edited, counted, deleted, *_ = [post for post in picks + posts if post["source"] != source]
    return [
        edited | {"text": edited["text"] + " corrected", "edited_at": at(72 * HOUR)},
        counted | {"retweets": counted.get("retweets", 1) + 1},
        deletion(deleted["id"]),
        deletion("never-sent"),
        {"deleted_source": source},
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


def record_history(service, copy):
    """The index, with its log folded in, and the records that compaction would leave for it."""
    [index] = service.folder.rglob("history-*.sqlite")
    with closing(sqlite3.connect(index)) as source, closing(sqlite3.connect(copy)) as target:
        source.backup(target)
    last = {record.key(): record for record in service.records("summaries")}
    records = [
        [r.offset(), r.timestamp()[1], r.key().decode(), r.value().decode()] for r in last.values()
    ]
    return {"index": str(index.relative_to(service.folder / "data")), "records": sorted(records)}


def record_state(service, folder, name, options):
    sent = []

    def send(*records):
        service.send("source.wire", *records)
        sent.extend(records)
        service.summary(seen=len(sent))
        # Stories are chosen up to 2 s after their posts are counted.
        time.sleep(3)
        return json.loads(node.get("/summary")[1])

    *posts, last = made_up_input(name, options)
    service.create("source.wire")
    node = service.run("all", *flags(options)).ready()
    send(*posts[::2], {"id": "bad", "text": "Made-up", "retweets": "many"})
    summary = send(*posts[1::2])
    if name == "deletions":
        send(deletion(summary["items"][0]["id"]), deletion("never-sent"))
    if name.endswith("edits"):
        send(*changes(posts, summary, last["source"]))
    if "window" in options:
        stack.eventually(lambda: any(s["window"]["final"] for s in service.summaries()))
    current = send(last)
    metrics = surface.metrics(node)
    listing = json.loads(node.get("/summaries")[1])
    feed = node.get("/feed.atom")[1]
    names = [item["story"] for item in current["items"] if "story" in item]
    stories = [json.loads(node.get(f"/story?id={story}")[1]) for story in names]
    stop(node)
    summaries = latest(service)
    changelog = [
        [r.key().decode(), r.value() and base64.b64encode(r.value()).decode()]
        for r in service.records("changelog", **{"isolation.level": "read_committed"})
    ]
    [key] = [
        key
        for key, summary in summaries.items()
        if (summary["window"], summary["group"]) == (current["window"], current["group"])
    ]
    state = {"options": options, "flags": flags(options), "input": list(sent)}
    state |= {"changelog": changelog, "summaries": summaries, "current": key}
    if name == "groups-windows":
        state |= {"metrics": metrics, "listing": listing}
    if stories:
        state |= {"stories": stories}
    if name in WITH_HISTORY:
        state |= {"feed": feed} | record_history(service, folder / f"history-{name}.sqlite")

    node = service.run("all", *flags(options)).ready()
    state["after_deleting_the_first_item"] = send(deletion(current["items"][0]["id"]))
    stop(node)
    return state


def record_saved(folder, name, options):
    """It is saved while the last records still wait for their batch."""
    summarizer = sievestream.Summarizer(**options)
    posts = made_up_input(name, options)
    if name == "rows":
        posts = [post["vector"] for post in posts]
    summarizer.extend(posts[:-4])
    summary = summarizer.summary().model_dump(mode="json")
    changed = [] if name == "rows" else changes(posts[:-4], summary, posts[-1]["source"])
    summarizer.extend([*changed, *posts[-4:]])
    summarizer.save(folder / f"{name}.sievestream")
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(summarizer))
    summaries = [summary.model_dump(mode="json") for summary in summarizer.summaries()]
    return {"changes": changed, "summaries": summaries}


def record_algorithm(folder, algorithm):
    """These can be pickled, and not saved. The stream goes on with the posts in `later`."""
    summarizer, posts = sievestream.Summarizer(k=2, algorithm=algorithm), made_up_posts(16)
    summarizer.extend(posts[:12])
    pickled = pickle.dumps(summarizer)
    (folder / f"{algorithm}.pickle").write_bytes(pickled)
    before, later = summarizer.summary(), pickle.loads(pickled)
    later.extend(posts[12:])
    summaries = [summary.model_dump(mode="json") for summary in (before, later.summary())]
    return {"later": posts[12:], "summaries": summaries}


def record_place(kind, data_dir):
    posts = {1: "Ferry strike ends", 2: "Bridge reopens", 3: "Ferry sails again"}
    with made_up_networks.serving(kind, posts):
        items = made_up_networks.collect(kind, data_dir, until=posts[3])
    files = {str(f.relative_to(data_dir)): f.read_text() for f in data_dir.rglob("*.json")}
    return {"items": items, "files": files}


def record_folder(kind, posts, flags, data_dir, copy):
    """All that a collector keeps, after `posts` by number from 1."""
    with made_up_networks.serving(kind, dict(enumerate(posts, 1))):
        items = made_up_networks.collect(kind, data_dir, posts[-1].partition("\n")[0], flags)
    shutil.copytree(data_dir, copy, ignore=shutil.ignore_patterns("*lock"))
    return {"posts": posts, "flags": flags, "items": items}


def record_folders(scratch, folder):
    """Bluesky with reposts and labelled profiles, and a feed whose entries end alike."""
    events = ["Ferry strike ends", *jetstream.reposts(1, 5)]
    events += [jetstream.profile("private", "!no-unauthenticated"), jetstream.profile("bot", "bot")]
    events += ["Bridge reopens"]
    footer = "Subscribe to the made-up gazette for more news from the coast every morning."
    endings = [footer] * 6 + ["submitted by /u/desk [link] [comments]", "submitted by desk [link]"]
    entries = [
        f"The {place} {event}\nIt follows the {cause}, says a {place} clerk. {ending}"
        for place, event, cause, ending in zip(PLACES, EVENTS, CAUSES, endings, strict=True)
    ]
    runs = {"bluesky": (events, ["--no-bots"]), "rss": (entries, [])}
    return {
        kind: record_folder(kind, *run, scratch / kind, folder / kind) for kind, run in runs.items()
    }


def record_run(path, options):
    done = stack.cli("summarize", path, "--json", *flags(options), check=True)
    summaries = [json.loads(line) for line in done.stdout.splitlines()]
    for summary in summaries:
        summary["items"] = {item["id"]: item["gain"] for item in summary["items"]}
    kept = ("as_of", "window", "group", "objective", "k", "value", "items")
    return {"flags": flags(options), "summaries": [{n: s[n] for n in kept} for s in summaries]}


def write(path, parts):
    """One line for each element of each part."""

    def lines(part):
        if isinstance(part, list) and part and not isinstance(part[0], str):
            return "[\n" + ",\n".join(map(json.dumps, part)) + "\n]"
        return json.dumps(part)

    path.write_text("{\n" + ",\n".join(f'"{n}": {lines(p)}' for n, p in parts.items()) + "\n}\n")


def main(folder):
    def write_state(name):
        with closing(stack.Stack(kafka.address, name, scratch / name)) as service:
            service.folder.mkdir()
            write(folder / f"state-{name}.json", record_state(service, folder, name, STATES[name]))

    print("Recording", sievestream.__file__)
    folder = Path(folder)
    (saved := folder / "saved").mkdir(parents=True)
    write(folder / "commands.json", surface.commands())
    write(folder / "library.json", surface.library())
    write(folder / "saved.json", {name: record_saved(saved, name, o) for name, o in SAVED.items()})
    write(folder / "algorithms.json", {a: record_algorithm(saved, a) for a in OTHER_ALGORITHMS})
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        places = {kind: record_place(kind, scratch / kind) for kind in made_up_networks.PORTS}
        write(folder / "collectors.json", places)
        write(folder / "folders.json", record_folders(scratch / "folders", folder / "folders"))
        write(folder / "summarize.json", {name: record_run(POSTS, o) for name, o in RUNS.items()})
        with ApacheKafka(scratch / "kafka") as kafka, ThreadPoolExecutor(5) as pool:
            list(pool.map(write_state, STATES))


if __name__ == "__main__":
    main(*sys.argv[1:])
