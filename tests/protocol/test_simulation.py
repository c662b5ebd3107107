import pytest

from sievestream.coordinator.step import Commit, Step
from simulator import SPANS, EditsAndWithdrawals, Resized, Simulation, Steered


@pytest.mark.parametrize("seed", [*range(300), 1768, 1784])
def test_counts_guarantee_bound_and_progress_hold_through_any_faults(seed):
    Simulation(seed).run()


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("kind", [Simulation, EditsAndWithdrawals])
def test_a_sliding_window_holds_its_span_and_its_bound_through_any_faults(kind, seed):
    kind(seed, SPANS[seed % 3]).run()


@pytest.mark.parametrize("seed", [*range(40), 103])
@pytest.mark.parametrize("kind", [Resized, Steered])
def test_k_a_mute_and_boards_may_change_at_any_takeover(kind, seed):
    kind(seed, [None, None, *SPANS][seed % 5]).run()


def close_first(step):
    return [*step.requests, Commit(step.store, []), Commit(step.receipts, step.summaries)]


def publish_first(step):
    return [Commit({}, step.summaries), Commit(step.store | step.receipts, []), *step.requests]


@pytest.mark.parametrize(
    ("order", "harm"),
    [(close_first, "forgot what is not stored"), (publish_first, "an inexact count|an older")],
)
def test_the_simulator_notices_when_the_store_does_not_come_first(monkeypatch, order, harm):
    monkeypatch.setattr(Step, "effects", order)
    with pytest.raises(AssertionError, match=harm):
        all(Simulation(seed).run() is None for seed in range(300))


@pytest.mark.parametrize(
    "seed", [*range(300), 437, 578, 721, 2857, 3493, 9898, 10683, 13933, 14054]
)
def test_edits_and_withdrawals_hold_through_a_storm(seed):
    EditsAndWithdrawals(seed).run()
