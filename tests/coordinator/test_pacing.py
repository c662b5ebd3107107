"""How long the coordinator waits between two choices, on a made-up clock."""

from itertools import pairwise

import pytest

from sievestream.coordinator.publishing import Pacing


def gaps(durations, least_pause=0.0):
    """The seconds from each choice's start to the next, when each comes as soon as it may."""
    pacing, now, starts = Pacing(), 0.0, []
    for seconds in durations:
        while not pacing.allows(now, least_pause, is_urgent=False):
            now += 0.01
        starts.append(now)
        pacing.chose(now)
        now += seconds
        pacing.took(seconds, now)
    return [later - earlier for earlier, later in pairwise(starts)]


@pytest.mark.parametrize("seconds", [0.1, 0.4, 2])
def test_choosing_takes_about_a_twentieth_of_the_time(seconds):
    assert seconds / gaps([seconds] * 5)[-1] == pytest.approx(0.05, abs=0.005)


def test_one_slow_choice_does_not_lengthen_the_pause_after_it():
    usual, after_slow = gaps([0.2, 0.2, 0.2, 5, 0.2])[-2:]
    assert after_slow - 5 == pytest.approx(usual - 0.2, abs=0.02)


@pytest.mark.parametrize(("seconds", "least", "pause"), [(0.01, 2, 2), (10, 0, 60), (0, 99, 60)])
def test_a_pause_is_as_long_as_the_summaries_ask_but_at_most_a_minute(seconds, least, pause):
    assert gaps([seconds] * 5, least)[-1] - seconds == pytest.approx(pause, abs=0.02)
