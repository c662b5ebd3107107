"""`exemplars` beside k-means and apricot. Set OMP_NUM_THREADS=1 to compare CPU times."""

import tempfile
import time
from pathlib import Path

import numpy as np

import reading
from library import megabytes
from sievestream import Summarizer

_UNSEEN = 5000


def _made_up(count, length, seed=0):
    centres = np.random.default_rng(0).standard_normal((3000, length), np.float32)
    draw = np.random.default_rng(seed + 1)
    return _unit(draw.choice(centres, count) + draw.standard_normal((count, length), np.float32))


def _vectors(options):
    return np.load(options.vectors) if options.vectors else _made_up(80_000, 128)


def _unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-9)


def _closest(rows, among, reduce=np.argmax):
    blocks = np.array_split(rows, 1 + len(rows) // 256)
    return np.concatenate([reduce(block @ among.T, axis=1) for block in blocks])


def _k_means(rows, k):
    """Ten rounds on every row, and then the row that is nearest to each centre."""
    centres = rows[:k]
    for _ in range(10):
        sums = centres / 1000
        np.add.at(sums, _closest(rows, centres), rows)
        centres = _unit(sums)
    return _closest(centres, rows)


def _exemplars(rows, k):
    summarizer = Summarizer(k=k, objective="exemplars")
    summarizer.extend(rows)
    return [pick.row for pick in summarizer.summary().items]


def _apricot(rows, k):
    from apricot import FacilityLocationSelection

    similarities = np.maximum(rows @ rows.T, 0).astype(float)
    return FacilityLocationSelection(k, "precomputed", optimizer="lazy").fit(similarities).ranking


def _measured(choose, rows, k, judged):
    """The mean cosine from each of `judged` to its nearest pick, and the CPU-seconds."""
    start = time.process_time()
    picks = choose(rows, k)
    spent = time.process_time() - start
    return float(_closest(judged, rows[picks], np.max).mean()), spent


def cover(options):
    unseen, rows = np.split(_vectors(options), [_UNSEEN])
    for k in (100, 1000, 10_000):
        ours, theirs = (_measured(one, rows, k, unseen) for one in (_exemplars, _k_means))
        yield f"k={k}: cover of unseen rows, against k-means", ours[0], theirs[0]
        yield f"k={k}: seconds, against k-means", ours[1], theirs[1]


def against_apricot(options):
    rows = _vectors(options)[:20_000]
    _apricot(rows[:100], 5)  # It compiles.
    ours, theirs = (_measured(one, rows, 1000, rows) for one in (_exemplars, _apricot))
    yield "20,000 rows, k=1000: value, against apricot", ours[0], theirs[0]
    yield "20,000 rows, k=1000: seconds, against apricot", ours[1], theirs[1]
    peaks = (megabytes(one, rows, 1000) for one in (_exemplars, _apricot))
    yield "20,000 rows, k=1000: peak MB, against apricot", *peaks


def memory(options):
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (options.size, options.size // 10):
            path = Path(folder, f"{count}.npy")
            rows = np.lib.format.open_memmap(path, "w+", np.float32, (count, 384))
            for seed, part in enumerate(np.array_split(rows, 50)):
                part[:] = _made_up(len(part), 384, seed)
            del rows, part
            peaks.append(reading.summarize(path, "--objective=exemplars", "--k=1000", "--json")[1])
    yield "exemplars of a .npy file: peak MB, against a tenth of the rows", *peaks
