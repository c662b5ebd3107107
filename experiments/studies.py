"""The paper's experiments, as lists of runs. Each run is the options of one summary."""

from itertools import product

SINGLE = ["sieve++", "sieve", "preemption"]
MULTI = ["batch-sieve++", "sample-one", "sieve++"]
SECTION_6 = ["salsa", "p-pass", "streak", "robust", "robust-stream", "star-t", "two-stage"]
EPSILONS = [0.1, 0.2, 0.3, 0.5, 0.7, 0.9]
KS = [10, 20, 50, 100]
BUFFERS = [10, 30, 100, 300, 1000]
SEEDS = range(3)

# What the paper holds fixed while it varies something else.
SINGLE_SOURCE = {"frames": {"k": 20, "epsilon": 0.3}, "news": {"k": 50, "epsilon": 0.5}}
MULTI_SOURCE = {
    "frames": {"k": 100, "epsilon": 0.25, "buffer": 100},
    "news": {"k": 50, "epsilon": 0.7, "buffer": 100},
}


def single_source():
    for (data, fixed), algorithm in product(SINGLE_SOURCE.items(), SINGLE):
        for varied, values in (("k", KS), ("epsilon", EPSILONS)):
            for value in values:
                yield {
                    "data": data,
                    "algorithm": algorithm,
                    "varied": varied,
                    **fixed,
                    varied: value,
                }


def multi_source():
    for (data, fixed), algorithm in product(MULTI_SOURCE.items(), MULTI):
        for varied, values in (("buffer", BUFFERS), ("epsilon", EPSILONS)):
            for value, seed in product(values, [0] if algorithm == "sieve++" else SEEDS):
                run = {"data": data, "algorithm": algorithm, "varied": varied, "plain": True}
                yield {**run, "seed": seed, **fixed, varied: value}
    # The paper's appendix repeats one sweep at another ε. It is in the table, but is not plotted.
    for algorithm, buffer, seed in product(MULTI, BUFFERS, SEEDS):
        run = {"data": "news", "algorithm": algorithm, "varied": "appendix", "plain": True}
        yield {**run, "seed": seed, "k": 50, "epsilon": 0.6, "buffer": buffer}


def trade_off():
    for (data, fixed), steps, seed in product(MULTI_SOURCE.items(), [1, 2, 4, 8, 16], range(8)):
        yield {
            "data": data,
            "share": 0.5,
            "plain": True,
            "steps_per_round": steps,
            "seed": seed,
            **fixed,
        }


def default():
    for data, k in product(MULTI_SOURCE, KS):
        yield {"data": data, "label": "our default", "k": k}
        yield {"data": data, "label": "the paper's (--plain)", "k": k, "plain": True}
        yield {"data": data, "label": "greedy", "k": k, "algorithm": "greedy"}
        if data == "news":
            yield {
                "data": data,
                "label": "most retweeted",
                "k": k,
                "heaviest": True,
                "algorithm": "greedy",
            }


def pruning():
    for algorithm, k, prune in product(SECTION_6, [10, 100, 1000], [True, False]):
        run = {"data": "news", "algorithm": algorithm, "k": k, "prune": prune, "epsilon": 0.25}
        more = (
            {"objective": "keywords,coverage", "picks": k // 2} if algorithm == "two-stage" else {}
        )
        yield run | more
