"""Where the data ends, only failures are known. Those days must count for neither class. All is simulated."""

import numpy as np
import polars as pl
import pytest

from driveagent.training.data.dataset import open_data
from driveagent.training.data.follow_up import followed_days
from driveagent.training.data.split import Split
from driveagent.training.fitting.fit import fit
from driveagent.training.fitting.sample import draw_sample
from driveagent.training.recipe import Recipe
from tests.training.fleet import day, evaluated, saved, steady_fleet

RECIPE = Recipe("hdd", ("counts", "age"), background=("age",), trees=10, augment=False)


def sampled(fleet, split=Split("none")):  # noqa: B008
    with open_data([fleet], RECIPE.signals) as data:
        return draw_sample(data, RECIPE, split)


def failing_share(sample):
    return np.average(sample["failing"], weights=sample["weight"])


def test_45_days_give_the_rates_that_full_follow_up_gives(tmp_path):
    whole = steady_fleet(400, failures=90, days=90)
    short = whole.filter(pl.col("date") < day(45))
    truth = failing_share(sampled(whole).filter(pl.col("date") < day(15)))

    bands = evaluated(saved(short, tmp_path / "short.parquet"))["calibration"]

    seen = np.average([band["observed"]["value"] for band in bands], weights=[band["days"] for band in bands])
    assert seen == pytest.approx(truth)
    assert failing_share(sampled(short)) == pytest.approx(truth)


def test_each_stretch_of_data_has_its_own_end_and_a_stray_drive_does_not_move_it():
    stretches = {day(number): 100 for number in (*range(40), *range(400, 435))}
    stray = {day(number): 1 for number in range(435, 460)}
    assert followed_days(stretches | stray) == tuple(map(day, (*range(10), *range(400, 405))))


def test_the_age_of_a_fleet_that_was_bought_at_once_is_not_learnt():
    mixed = steady_fleet(200, failures=60, days=70)
    alike = mixed.with_columns(smart_9_raw=(pl.col("date") - day(0)).dt.total_hours())

    def features(fleet):
        return [feature.name for feature in fit(sampled(fleet), RECIPE).features]

    assert features(mixed) == ["pending_sectors", "power_on_hours"]
    assert features(alike) == ["pending_sectors"]


def test_a_last_week_of_healthy_days_stands_for_all_beside_the_old_failures():
    fleet = steady_fleet(100, failures=30, days=90)
    whole, recent = sampled(fleet), sampled(fleet, Split("none", healthy_from=day(53)))

    assert set(recent.filter(failing=False)["date"]) == set(map(day, range(53, 60)))
    assert recent.filter("failing")["date"].equals(whole.filter("failing")["date"])
    assert failing_share(recent) == pytest.approx(failing_share(whole))
