"""Failure rates by place, on simulated fleets with planted effects and with none."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import binomtest

from driveagent.training.reliability.places import MOST_PLACES, factors
from tests.training.reliability.test_command import HOSTILE, run
from tests.training.reliability.test_fleet import count, drive

RACK, HOST, SLOT = pl.col("number") // 120, pl.col("number") // 12, pl.col("number") % 12


def simulated(seed, hazard=0.03, model="Simulated A", age=1):
    """The factors of 20 racks of 10 hosts of 12 bays, over two years. `hazard` is each bay's annual rate."""
    bays = pl.DataFrame({"number": range(2400)}).with_columns(
        host=pl.format("h{}", HOST),
        bay=pl.format("slot {}", SLOT),
        slot=SLOT.cast(str),
        tags=pl.format("rack=r{}&aisle={}", RACK, RACK % 2),
        model=pl.lit(model) if isinstance(model, str) else model,
        age=age,
        days=730,
        hazard=hazard,
    )
    failures = np.random.default_rng(seed).poisson(2 * bays["hazard"].to_numpy())
    return {each.name: each for each in factors(bays.with_columns(failures=failures))}


def standing_out(found):
    return {place.name for factor in found.values() for place in factor.places if place.stands_out}


def times(where, more):
    return pl.when(where).then(0.03 * more).otherwise(0.03)


@pytest.mark.parametrize(
    ("where", "more", "name"),
    [
        (RACK == 7, 4, "rack=r7"),
        (HOST == 31, 15, "h31"),
        (SLOT == 5, 4, "5"),
        (pl.col("number") == 14, 150, "h1, slot 2"),
    ],
)
def test_a_planted_place_stands_out_and_comes_first(where, more, name):
    found = simulated(0, times(where, more))
    (place,) = (each.places[0] for each in found.values() if each.places[0].name == name)
    assert place.stands_out and place.annual.low < 0.03 * more < place.annual.high


def test_one_bad_host_shows_as_one_host_of_its_rack():
    found = simulated(0, pl.when(HOST == 31).then(1.0).otherwise(0.0))
    rack = found["tag"].places[0]
    assert (rack.name, rack.hosts_with_failures, rack.hosts) == ("rack=r3", 1, 10)


def test_without_an_effect_plain_intervals_blame_a_place_and_nothing_stands_out():
    found = simulated(0)
    assert [each.compared for each in found.values()] == [22, 200, 12, 2400]
    assert any(each.annual.low > 0.03 for each in found["bay"].places) and not standing_out(found)
    assert len(found["bay"].places) == MOST_PLACES


@pytest.mark.slow
def test_chance_seldom_stands_out_and_a_bad_rack_nearly_always_does():
    by_chance = sum(bool(standing_out(simulated(seed))) for seed in range(200))
    found = sum("rack=r7" in standing_out(simulated(seed, times(RACK == 7, 4))) for seed in range(100))
    assert by_chance <= 5 and found >= 90


@pytest.mark.parametrize(
    ("column", "worse", "usual"), [("model", "Simulated B", "Simulated A"), ("age", 6, 1)]
)
def test_a_rack_is_not_blamed_for_holding_a_worse_model_or_older_drives(column, worse, usual):
    is_worse = (RACK == 7) | (HOST % 10 == 0)
    drives = pl.when(is_worse).then(pl.lit(worse)).otherwise(pl.lit(usual))
    found = simulated(0, times(is_worse, 8), **{column: drives})
    assert found["tag"].places[0].name == "rack=r7" and not standing_out(found)


def placed(rows, **columns):
    return [{**row, **columns} for row in rows]


def test_the_ratio_has_the_exact_binomial_interval_widened_for_the_places_compared():
    drives = (placed(drive(f"S{n}", 10, 9 if n < 7 else None), host="ab"[n % 10 > 5]) for n in range(30))
    (factor,) = count(*drives)[0].factors
    place, exact = factor.places[0], binomtest(6, 7).proportion_ci(1 - 0.05 / 2)
    assert (place.name, place.failures, place.expected) == ("a", 6, pytest.approx(7 * 18 / 30))
    assert [place.ratio.low, place.ratio.high] == pytest.approx([each * 30 / 18 for each in exact])


def test_a_drive_that_moves_serves_in_both_places_and_fails_in_the_last_that_is_known():
    rows = drive("1", 100, 99)
    (found,) = count(placed(rows[:30], host="a"), placed(rows[30:99], host="b"), rows[99:])
    served = {each.name: (round(each.drive_years * 365), each.failures) for each in found.factors[0].places}
    assert served == {"a": (30, 0), "b": (70, 1)}


def test_backblazes_columns_give_places():
    (found,) = count(placed(drive("1", 9, 8), datacenter="sac0", vault_id=1042, pod_id=3, pod_slot_num=17))
    assert {each.name: [place.name for place in each.places] for each in found.factors} == {
        "tag": ["datacenter=sac0", "vault=1042"],
        "host": ["vault 1042 pod 3"],
        "slot": ["17"],
        "bay": ["vault 1042 pod 3, slot 17"],
    }


def test_data_without_places_or_without_rates_has_no_factors():
    assert count(drive("1", 9, 8))[0].factors == count(placed(drive("1", 9), host="a"))[0].factors == []


@pytest.mark.slow
def test_the_command_shows_a_planted_rack_and_a_drive_that_came_back(tmp_path):
    drives = [
        placed(
            drive(f"S{n}", 20, 9 if n < 8 else None, model="Simulated")[: 10 if 0 < n < 8 else 20], **place
        )
        for n in range(60)
        for place in [{"host": HOSTILE if n == 0 else f"h{n}", "tags": f"rack=r{n // 10}"}]
    ]
    pl.DataFrame([row for rows in drives for row in rows]).write_parquet(file := tmp_path / "fleet.parquet")
    arguments = ("reliability", file, "--whole-fleet", "--model", "none")
    lines = run(*arguments)[1].splitlines()
    assert [line.split()[1] for line in lines if line.startswith("* ")] == ["rack=r0"]
    assert ["S0", "2024-01-10", "2024-01-11", "yes"] in [line.split() for line in lines]
    assert all(len(line) <= 100 and line.isprintable() for line in lines)
