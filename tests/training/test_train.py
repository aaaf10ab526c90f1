import json
import random

import numpy as np
import polars as pl
import pytest

from driveagent.model.features import Feature
from driveagent.model.loading import load_bundle
from driveagent.training.data import dataset
from driveagent.training.data.dataset import open_data
from driveagent.training.data.split import TEST_BUCKETS, Split, bucket
from driveagent.training.fitting import calibration
from driveagent.training.fitting.sample import draw_sample
from driveagent.training.methods import boosting
from driveagent.training.recipe import DEFAULTS, Recipe
from tests.training.fleet import day, disks, refusal, replayed, saved, scored, succeed

FLEET = disks()
IS_HELD_OUT = pl.col("serial_number").is_in(
    [serial for serial in FLEET["serial_number"].unique() if bucket(serial.encode()) < TEST_BUCKETS]
)


def trained(folder, *options, fleet=FLEET, name="bundle"):
    data = saved(fleet, folder / "fleet.parquet")
    output = succeed("train", data, "--out", folder / name, "--trees", 20, "--json", *options)
    return json.loads(output)["manifest"]


def sampled(fleet=FLEET, split=Split("none"), **changes):  # noqa: B008
    recipe = Recipe("hdd", ("counts", "disk-growth"), **changes)
    with open_data([fleet], recipe.signals) as data:
        return draw_sample(data, recipe, split)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("usual")
    return folder / "bundle", trained(folder, "--credit", "a simulation")


def test_the_held_out_drives_never_change():
    # As `printf Z300GPBJ | sha256sum` gives it.
    assert bucket(b"Z300GPBJ") == 0xBFBC10336A9D85ED % 100


def test_a_bundle_states_its_data_credit_and_results_and_the_host_loads_it(usual):
    folder, manifest = usual
    assert (manifest["credit"], manifest["data"]["rows"]) == ("a simulation", len(FLEET))
    assert manifest["results"]["failed_drives"] == FLEET.filter(IS_HELD_OUT)["failure"].sum()
    warning = manifest["results"]["alerts"]["warning"]
    assert warning["caught"] > 0.6
    assert load_bundle(folder).version == manifest["version"]


def test_the_same_seed_gives_the_same_bytes_and_another_seed_another_model(usual, tmp_path):
    folder, manifest = usual
    trained(tmp_path, "--credit", "a simulation")
    assert all(
        (tmp_path / "bundle" / file.name).read_bytes() == file.read_bytes() for file in folder.iterdir()
    )
    assert trained(tmp_path, "--seed", 1)["version"] != manifest["version"]


def test_held_out_drives_have_no_part_in_the_model(usual, tmp_path):
    altered = FLEET.with_columns(smart_197_raw=pl.when(IS_HELD_OUT).then(99).otherwise("smart_197_raw"))
    assert trained(tmp_path, fleet=altered)["version"] == usual[1]["version"]


def test_a_split_by_time_learns_as_if_the_later_days_had_not_come():
    from_the_past = sampled(FLEET.filter(pl.col("date") < day(70)))
    assert sampled(split=Split("time", day(70))).equals(from_the_past)


def test_days_before_the_first_to_train_on_serve_as_history_only():
    sample = sampled(split=Split("none", train_from=day(50)), augment=False)
    assert sample["date"].min() == day(50)
    assert sample.filter(date=day(50))["pending_sectors__delta_30d"].max() > 0


def test_a_leavers_last_30_days_and_rows_from_the_failure_on_are_not_learnt():
    rows = [
        (day(today), serial, int((serial, today) == ("F", 40)), 0)
        for serial, days in {"F": 50, "L": 50, "M": 90, "N": 90}.items()
        for today in range(days)
    ]
    fleet = pl.DataFrame(rows, ["date", "serial_number", "failure", "smart_5_raw"], orient="row")
    learnt = sampled(fleet, augment=False).group_by("serial_number").agg(pl.max("date"), pl.sum("failing"))
    assert sorted(learnt.rows())[:2] == [("F", day(39), 30), ("L", day(19), 0)]


def test_growth_across_a_long_absence_is_not_learnt_as_fresh():
    rows = [(day(today), "S", 0, 8 * (today > 100)) for today in (*range(10), *range(400, 450))]
    fleet = pl.DataFrame(rows, ["date", "serial_number", "failure", "smart_5_raw"], orient="row")
    assert sampled(fleet)["reallocated_sectors__delta_7d"].max() == 0


def test_the_sample_is_bounded_and_its_weights_add_up_to_the_data(monkeypatch):
    everything = sampled(augment=False)
    monkeypatch.setattr(dataset, "PARTITION_ROWS", 8000)
    sample = sampled(sample_rows=12_000)
    assert len(sample) <= 12_000 < len(everything)
    assert sample["weight"].sum() == pytest.approx(len(everything), rel=0.05)


def test_it_also_learns_from_first_readings_and_from_missing_attributes():
    first_reading = (pl.col("pending_sectors") > 20) & (pl.col("pending_sectors__rises_120d") == 0)
    for case in (first_reading, pl.col("pending_sectors").is_null()):
        assert len(sampled().filter(case, "failing")) > 0
        assert len(sampled(augment=False).filter(case, "failing")) == 0


@pytest.mark.parametrize(
    "options",
    [
        ["--look-ahead", 7],
        ["--failure-window", 7],
        ["--failed-share", 0.5],
        ["--false-alarm-weight", 10],
        ["--no-augment"],
        ["--background", "none"],
    ],
)
def test_each_weighting_and_window_gives_another_model_that_still_works(usual, tmp_path, options):
    manifest = trained(tmp_path, *options)
    assert manifest["version"] != usual[1]["version"]
    assert manifest["results"]["auroc"]["1"] > 0.7


def test_the_rank_sum_test_keeps_the_features_that_tell(tmp_path):
    options = ["--features", "change-rates,differences,workload", "--background", "none", "--select", 1]
    assert trained(tmp_path, *options)["features"] == ["pending_sectors__rate_7d"]


def test_the_ensembles_members_share_the_failures_and_divide_the_healthy(monkeypatch):
    monkeypatch.setattr(boosting, "grow", lambda examples, recipe: examples)
    numbers = np.arange(100.0)
    examples = boosting.Examples(
        (Feature("pending_sectors"),), numbers[:, None], numbers < 10, np.ones(100), numbers, numbers
    )
    members = boosting.undersampled_ensemble(examples, DEFAULTS["hdd"])
    assert sorted(value for each in members for value in each.values[~each.failing, 0]) == list(
        range(10, 100)
    )
    for member in members:
        assert member.failing.sum() == 10
        assert member.weights[~member.failing].sum() == pytest.approx(10)


def test_calibration_recovers_the_true_risk_from_a_distorted_output():
    chance = np.random.default_rng(0)
    risks = chance.uniform(0, 0.3, 40_000)
    columns = {"output": np.sqrt(risks), "failing": chance.random(len(risks)) < risks, "weight": 1.0}
    sample = pl.DataFrame(columns).with_row_index("serial_number")
    curve = calibration.fit_curve(sample, healthy_day=1)
    assert calibration.calibrate(curve, np.sqrt([0.05, 0.15, 0.25])) == pytest.approx(
        [0.05, 0.15, 0.25], abs=0.03
    )
    assert all(np.diff([risk for _, risk in curve]) > 0)


def test_a_stated_failure_rate_corrects_the_risk_for_data_with_too_many_failures(usual, tmp_path):
    corrected = trained(tmp_path, "--annual-failure-rate", 1)
    assert dict(corrected["reference"])[50] < 30 / 365 / 100 < dict(usual[1]["reference"])[50]


def test_a_user_with_labelled_nvme_history_can_train_and_deploy_a_bundle(tmp_path):
    """These drives fail of heat alone, which no rule and no shipped bundle would tell."""
    chance = random.Random(0)

    def drive(serial, fails):
        for today in range(70 if fails else 100):
            degrees = chance.randrange(30, 36) + 12 * (fails and today >= 40)
            yield day(today), serial, "nvme", int(fails and today == 69), degrees, 0

    def fleet(prefix, count):
        rows = [row for number in range(count) for row in drive(f"{prefix}{number:05}", number % 2 == 0)]
        names = ["date", "serial_number", "kind", "failure", "temperature_celsius", "media_errors"]
        return pl.DataFrame(rows, names, orient="row")

    options = [
        "--kind",
        "nvme",
        "--features",
        "counts,workload",
        "--floor",
        0.5,
        "--critical",
        1,
        "--p",
        40,
    ]
    trained(tmp_path, *options, fleet=fleet("OLD", 80))
    new = saved(fleet("NEW", 2), tmp_path / "new.csv")

    deployed = replayed(new, config={"models": {"nvme": str(tmp_path / "bundle")}}).filter(date=day(60))

    assert deployed["level"].to_list() == ["warning", "ok"]
    assert deployed["risk"][0] > 0.5 > deployed["risk"][1]
    assert scored(new).filter(date=day(60)).select("risk", "level").rows() == [(None, "ok")] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--kind", "ssd"], "no ssd drive-day"),
        (["--split-age", 500], "the group under 500 hours has 0 failed drives"),
        (["--test-from", day(35)], "has 0 failed drives"),
        (["--features", "pending_sector"], 'did you mean "pending_sectors"'),
        (["--features", "media_errors"], "no values that vary"),
        (["--method", "magic"], "choose from boosting"),
        (["--split", "time"], "--test-from"),
        (["--floor", "nan"], "is not a number from 0 to 1"),
        (["--trees", 5, "--critical", 0.9999], "under its critical threshold of 0.9999; lower --critical"),
        (["--trees", 5, "--replace-rules"], "takes 300 held-out failures"),
    ],
)
def test_what_cannot_be_trained_is_refused_with_the_reason(tmp_path, options, message):
    data = saved(FLEET, tmp_path / "fleet.parquet")
    assert message in refusal("train", data, "--out", tmp_path / "bundle", *options)
    assert list(tmp_path.iterdir()) == [data]


def test_a_folder_with_other_files_is_never_replaced(tmp_path):
    data = saved(FLEET, tmp_path / "fleet.parquet")
    assert "something other than a bundle" in refusal("train", data, "--out", tmp_path)
    assert data.exists()


def test_data_with_far_too_many_failures_gets_a_hint_unless_the_true_rate_is_given(tmp_path):
    command = ("train", saved(FLEET, tmp_path / "fleet.parquet"), "--out", tmp_path / "out", "--trees", 20)

    assert "the bundle's risks are too high" in " ".join(succeed(*command).split())
    assert "too high" not in succeed(*command, "--annual-failure-rate", 1, "--floor", 0.005)
