"""Each study's figure, from its rows. Runs that differ only in their seed are averaged."""

from collections import defaultdict
from statistics import fmean

from matplotlib.figure import Figure

LABELS = {
    "epsilon": "ε",
    "buffer": "buffer B",
    "value": "utility",
    "peak_sieve_items": "items held, counted per set",
    "rounds": "adaptive rounds",
    "items_sent": "items sent",
    "share": "% of greedy",
}
DATA = ["news", "frames"]


def having(rows, **wanted):
    return [row for row in rows if wanted.items() <= row.items()]


def lines(axes, rows, by, x, y):
    """Styles differ, so that lines that coincide both show."""
    series = defaultdict(lambda: defaultdict(list))
    for row in rows:
        series[row[by]][row[x]].append(row[y])
    for (name, points), style in zip(series.items(), ["o-", "x--", "s:", "^-."], strict=False):
        axes.plot(list(points), list(map(fmean, points.values())), style, label=name, markersize=5)
    axes.set(xlabel=LABELS.get(x, x), ylabel=LABELS.get(y, y))
    axes.grid(alpha=0.3)


def sweeps(rows, varied, measures):
    figure = Figure((14, 6.4), layout="constrained")
    for data, line in zip(DATA, figure.subplots(2, 4), strict=True):
        for axes, (x, y) in zip(line, [(x, y) for x in varied for y in measures], strict=True):
            chosen = having(rows, data=data, varied=x)
            lines(axes, chosen, "algorithm", x, y)
            fixed = [
                f"{LABELS.get(n, n)} = {chosen[0][n]}"
                for n in ("k", "epsilon", "buffer")
                if n != x and n in chosen[0]
            ]
            axes.set(
                xscale="log" if x == "buffer" else "linear",
                yscale="linear" if y == "value" else "log",
            )
            axes.set_title(f"{data}: {', '.join(fixed)}", fontsize=10)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def single_source(rows):
    return sweeps(rows, ["k", "epsilon"], ["value", "peak_sieve_items"])


def multi_source(rows):
    return sweeps(rows, ["buffer", "epsilon"], ["value", "rounds"])


def trade_off(rows):
    figure = Figure((10, 3.8), layout="constrained")
    for data, axes in zip(DATA, figure.subplots(1, 2), strict=True):
        for steps in sorted({row["steps_per_round"] for row in rows}):
            runs = having(rows, data=data, steps_per_round=steps)
            axes.scatter(
                *([run[n] for run in runs] for n in ("items_sent", "rounds")), label=f"R = {steps}"
            )
        axes.set(
            xlabel=LABELS["items_sent"],
            ylabel=LABELS["rounds"],
            title=f"random halves of the {data}",
        )
    figure.axes[-1].legend()
    return figure


def default(rows):
    figure = Figure((10, 3.8), layout="constrained")
    for data, axes in zip(DATA, figure.subplots(1, 2), strict=True):
        greedy = {row["k"]: row["value"] for row in having(rows, data=data, label="greedy")}
        shares = [
            row | {"share": 100 * row["value"] / greedy[row["k"]]}
            for row in having(rows, data=data)
        ]
        lines(axes, shares, "label", "k", "share")
        axes.set_title(data)
        axes.legend()
    return figure


def pruning(rows):
    names = list(dict.fromkeys(row["algorithm"] for row in rows))
    figure = Figure((14, 2.8), layout="constrained")
    for name, axes in zip(names, figure.subplots(1, len(names)), strict=True):
        runs = [
            row
            | {
                "how": "pruned" if row["prune"] else "not pruned",
                "items held / k": row["peak_sieve_items"] / row["k"],
            }
            for row in having(rows, algorithm=name)
        ]
        lines(axes, runs, "how", "k", "items held / k")
        axes.set(title=name, xscale="log", ylim=0)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
