"""Times to a swap and returns, on simulated waits whose truth is known."""

import math

import numpy as np
import pytest
from scipy.stats import CensoredData, binomtest, ecdf

from driveagent.training.reliability.repairs import AlertSpan, Return, swaps
from driveagent.training.reliability.waiting import Median, Wait, waiting_curve
from tests.training.reliability.test_fleet import count, drive


def simulated_spans(seed, alerts, median):
    """Alerts from the last 20 days, whose swaps take exponential times with this median."""
    dice = np.random.default_rng(seed)
    pairs = zip(dice.exponential(median / math.log(2), alerts), dice.uniform(0, 20, alerts))
    return [AlertSpan(min(needs, age), "swapped" if needs <= age else "open") for needs, age in pairs]


def test_open_alerts_keep_the_planted_median_where_the_swaps_alone_would_halve_it():
    spans = simulated_spans(0, 1000, median=10)
    median = swaps(spans).median_days
    assert 8 < median.low < 10 < median.high < 12.5
    assert np.median([each.days for each in spans if each.ending == "swapped"]) < 5


@pytest.mark.slow
@pytest.mark.parametrize("alerts", [3, 10, 40])
def test_the_intervals_hold_the_truth_for_few_alerts_too(alerts):
    found = [swaps(simulated_spans(seed, alerts, median=7)) for seed in range(1000)]
    shares, medians = [each.within[1].share for each in found], [each.median_days for each in found]
    assert sum(not each.low <= 0.5 <= each.high for each in shares if each) <= 50
    assert sum(not each.low <= 7 <= (each.high or math.inf) for each in medians if each) <= 50


@pytest.mark.parametrize("done", [0, 1, 4, 5])
def test_without_censoring_the_interval_is_the_exact_binomial_one(done):
    share = waiting_curve([Wait(1 if each < done else 9, True) for each in range(5)]).within(7).share
    assert list(vars(share).values()) == pytest.approx([done / 5, *binomtest(done, 5).proportion_ci()])


def test_the_share_is_kaplan_meiers_also_with_ties():
    days, done = np.array([1, 1, 1, 2, 3, 3, 5, 8]), np.array([0, 1, 1, 0, 1, 0, 1, 0], bool)
    curve, theirs = waiting_curve(list(map(Wait, days, done))), ecdf(CensoredData.right_censored(days, ~done))
    assert [curve.within(day).share.value for day in range(8)] == pytest.approx(theirs.cdf.evaluate(range(8)))


def test_what_nobody_has_waited_for_is_left_out():
    found = swaps([AlertSpan(2, "swapped"), AlertSpan(3, "ended"), AlertSpan(9, "open")])
    assert [each.days for each in found.within if each.share] == [1, 7]
    assert (found.median_days, found.longest_open_days, swaps([])) == (None, 9, None)
    assert swaps([AlertSpan(2, "swapped")]).median_days == Median(2, 0, None)


def test_the_drives_with_readings_after_their_failure_came_back():
    (found,) = count(
        drive("stays", [*range(10), *range(30, 60)], 9),
        drive("goes again", [*range(10), *range(14, 20)], 9),
        drive("dead", 10, 9),
        drive("just dead", 58, 57),
        drive("sound", 60),
    )
    assert found.returns.drives == [
        Return("stays", "2024-01-10", "2024-01-31", True),
        Return("goes again", "2024-01-10", "2024-01-15", False),
    ]
    shares = [each.share and each.share.value for each in found.returns.within]
    assert (found.returns.left, shares) == (4, pytest.approx([1 / 3, 2 / 3, None, None]))


def test_data_that_ends_at_each_failure_cannot_tell_of_returns():
    assert count(drive("dead", 10, 9), drive("sound", 60))[0].returns is None
