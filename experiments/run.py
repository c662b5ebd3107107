"""`make experiments`: a table and a plot for each of the paper's experiments."""

import os

# Runs go side by side, one to a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import csv
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from random import Random

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

import data
import plots
import studies
from sievestream import Summarizer
from sievestream.model.errors import SievestreamError
from sievestream.objectives.text.extract import extract

STUDIES = ["single_source", "multi_source", "trade_off", "default", "pruning"]
COSTS = {"rounds", "oracle_queries", "items_sent", "peak_stored", "peak_sieve_items"}
NOT_OPTIONS = {"data", "varied", "label", "share", "heaviest"}


@cache
def load(name, path, limit):
    if name == "news":
        posts = data.posts(path)[:limit]
        return [{"keywords": extract(p.get("text") or "", p.get("lang"))} | p for p in posts]
    if path:
        return data.posts(path)[:limit]
    return [{"source": n % 10, "vector": row} for n, row in enumerate(data.frames(None)[:limit])]


def measure(options, run):
    items = load(
        run["data"], options.posts if run["data"] == "news" else options.frames, options.limit
    )
    if share := run.get("share"):
        random = Random(run["seed"])
        items = [item for item in items if random.random() < share]
    if run.get("heaviest"):
        items = sorted(items, key=lambda post: post.get("weight", post.get("retweets", 1)))[
            -run["k"] :
        ]
    settings = {name: value for name, value in run.items() if name not in NOT_OPTIONS}
    # The paper uses values of ε for which its guarantee is void.
    with warnings.catch_warnings(action="ignore"):
        summarizer = Summarizer(
            **{"objective": "keywords" if run["data"] == "news" else "logdet"} | settings
        )
    summarizer.extend(items)
    summary = summarizer.summary()
    return run | {"value": summary.value} | summary.stats.model_dump(include=COSTS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of: {', '.join(STUDIES)} [default: all]")
    parser.add_argument("--posts", help="a file of posts [default: made-up news]")
    parser.add_argument("--frames", help="a file of vectors [default: made-up ones]")
    parser.add_argument("--limit", type=int, help="use only the first so many of each")
    parser.add_argument("--out", type=Path, default=Path("build/experiments"))
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()}")
    options.out.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        for name in options.studies or STUDIES:
            rows = list(pool.map(partial(measure, options), getattr(studies, name)()))
            with (options.out / f"{name}.csv").open("w", newline="") as file:
                table = csv.DictWriter(file, list(dict.fromkeys(n for row in rows for n in row)))
                table.writeheader()
                table.writerows(rows)
            getattr(plots, name)(rows).savefig(options.out / f"{name}.png", dpi=80)
            print(f"{options.out / name}.csv and .png: {len(rows)} runs", flush=True)


if __name__ == "__main__":
    try:
        main()
    except SievestreamError as error:
        sys.exit(str(error))
