"""`make bench`. Each figure is the median of its ratios to a baseline from the same run."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))

import collecting
import containers
import exemplars
import feeds
import library
import new_stories
import reading
import scale
import service
import sliding
import soak

SUITES = {
    "worker": service.worker,
    "x": feeds.x,
    "bluesky": feeds.bluesky,
    "mastodon": feeds.mastodon,
    "small-records": feeds.small_records,
    "usual-names": reading.worker,
    "files": reading.files,
    "files-memory": reading.memory,
    "counting-memory": reading.counting,
    "data-frame": reading.data_frame,
    "tables": reading.tables,
    "tokenising": service.tokenising,
    "stories": service.stories,
    "stories-live": service.live_stories,
    "new-stories": new_stories.delay,
    "groups": service.groups,
    "partitions": service.partitions,
    "latency": service.latency,
    "memory": service.memory,
    "idle": service.idle,
    "news": library.news,
    "windows": library.windows,
    "last": sliding.last,
    "large-k": library.large_k,
    "frames": library.frames,
    "embeddings": library.embeddings,
    "exemplars": exemplars.cover,
    "exemplars-apricot": exemplars.against_apricot,
    "exemplars-memory": exemplars.memory,
    "containers": containers.growth,
    "wide": containers.wide,
    "collect": collecting.rate,
    "collect-memory": collecting.memory,
    "scale": scale.workers,
    "soak": soak.groups_that_expire,
}
_ONLY_BY_NAME = {"soak"}


def report(suite, options):
    figures = {}
    for what, ours, baseline in SUITES[suite](options):
        figures.setdefault(what, []).append((ours / baseline, ours, baseline))
    for what, runs in figures.items():
        ratios, ours, baselines = zip(*runs, strict=True)
        spread = f"{min(ratios):.3g} to {max(ratios):.3g}"
        print(
            f"{what:62} {median(ratios):8.3g}x  ({spread}; "
            f"{median(ours):.4g} against {median(baselines):.4g})",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    suites = f"of: {', '.join(SUITES)} [default: all but {', '.join(sorted(_ONLY_BY_NAME))}]"
    parser.add_argument("suites", nargs="*", help=suites)
    parser.add_argument("--posts", help="JSON Lines of items with text [default: made-up news]")
    parser.add_argument("--frames", help="JSON Lines of items with vectors [default: made-up ones]")
    parser.add_argument("--vectors", help="an .npy file of unit rows [default: made-up ones]")
    parser.add_argument("--greedy", help="a Python file whose greedy(items, k) is the baseline")
    parser.add_argument("--size", type=int, default=1_000_000, help="posts; some use a tenth")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.suites) - SUITES.keys():
        parser.error(f"there is no suite {unknown.pop()}")
    # A process for each suite, or what one leaves in memory would count in the next.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name in options.suites or [name for name in SUITES if name not in _ONLY_BY_NAME]:
            pool.submit(report, name, options).result()


if __name__ == "__main__":
    main()
