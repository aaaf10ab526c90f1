"""The networks, on simulated fleets. No figure here says anything of accuracy."""

import hashlib
import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from driveagent.training.data.dataset import load, open_data
from driveagent.training.data.features import compute
from driveagent.training.data.split import TEST_BUCKETS, bucket
from driveagent.training.deep.simulate import simulate
from driveagent.training.deep.windows import Windows, filled, window_rows
from driveagent.training.evaluation.scorer import load_scorers
from driveagent.training.methods.networks import BAND_SIGNALS, NETWORKS, WEIGHTS, default_recipe
from tests.training.fleet import day, disks, evaluated, refusal, saved, scored, succeed

pytestmark = pytest.mark.slow
torch = pytest.importorskip("torch", reason="the extra `deep` is not installed")

from driveagent.training.deep import aptn, bundle, daily, lstm  # noqa: E402

FLEET = disks(count=420, days=70, follow_up=30)
SMALL = ("--sample-rows", 4000, "--members", 2, "--trees", 10, "--failure-window", 7)
FLASH = ("--kind", "ssd", "--sample-rows", 8000, "--failure-window", 30)


def silent_flash(count=480):
    """Half fail with no sign in SMART. All have 30 readings, so that a history's length tells nothing."""
    days = pl.DataFrame({"number": range(count)}).join(pl.DataFrame({"day": range(31)}), how="cross")
    number, is_end, fails = pl.col("number"), pl.col("day") == 30, pl.col("number") % 2 == 0
    return days.select(
        date=day(0) + pl.duration(days=pl.col("day") + 29 * (is_end & ~fails)),
        serial_number=pl.format("F{}", number),
        model=pl.lit("Flash"),
        kind=pl.lit("ssd"),
        failure=(is_end & fails).cast(int),
        power_on_hours=1000 + number // 2 * 200 + pl.col("day") * 24,
    )


SILENT_FLASH = silent_flash()


def trained(folder, fleet, method, *options):
    folder.mkdir(exist_ok=True)
    data = saved(fleet, folder / "fleet.parquet")
    succeed("train", data, "--method", method, "--out", folder / "bundle", *SMALL, *options)
    return data, folder / "bundle"


def network_of(folder, kind="hdd"):
    return load_scorers({kind: str(folder)})[kind].network


@pytest.fixture(scope="module")
def bundles(tmp_path_factory):
    return {method: trained(tmp_path_factory.mktemp(method), FLEET, method) for method in NETWORKS}


@pytest.fixture(scope="module")
def with_signal(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("bands"), simulate([SILENT_FLASH], True), "aptn", *FLASH)


@pytest.mark.parametrize("method", NETWORKS)
def test_a_network_learns_from_data_without_histograms_and_is_measured_on_held_out_drives(bundles, method):
    data, folder = bundles[method]
    result = evaluated(data, "--model", folder)
    assert result["tested_on"] == "the held-out drives"
    assert result["bundles"]["hdd"].startswith(f"hdd-{method}-")
    assert result["auroc"]["1"]["value"] > 0.8


@pytest.mark.parametrize("method", NETWORKS)
def test_no_score_depends_on_a_later_row_or_on_another_drive(bundles, method, tmp_path):
    data, folder = bundles[method]
    part = FLEET.filter(pl.col("date") < day(45), pl.col("serial_number").str.ends_with("3")).drop("failure")
    alone = scored(saved(part, tmp_path / "part.parquet"), "--model", folder)
    together = scored(data, "--model", folder).join(alone, on=["serial_number", "date"], how="semi")
    assert alone["risk"].to_list() == pytest.approx(together["risk"].to_list(), abs=1e-4)


def test_the_daily_sort_and_the_window_decide_on_a_networks_scores(bundles):
    data, folder = bundles["lstm"]
    options = ("--model", folder, "--population", "fleet", "--p", 1, "--floor", 0, "--critical", 1)
    options += ("--quiet-days", 0)
    rules_alone = scored(data, "--model", folder, "--floor", 1, "--critical", 1)["level"]

    def flagged(*more):
        days = scored(data, *options, *more).with_columns(
            top=pl.col("risk").rank("min", descending=True).over("date") <= pl.len().over("date") // 100
        )
        by_majority = pl.col("top").cast(int).rolling_mean(3, min_samples=1).over("serial_number") > 0.5
        days = days.with_columns(majority=by_majority, flagged=pl.col("level") == "warning")
        return days.filter(rules_alone.is_in(["ok", "watch"]))

    single, voted = flagged(), flagged("--voters", 3)
    assert single["flagged"].any()
    assert single["flagged"].equals(single["top"])
    assert voted["flagged"].equals(voted["majority"])
    assert not voted["flagged"].equals(single["flagged"])


@pytest.mark.parametrize("method", NETWORKS)
def test_the_same_seed_gives_the_same_weights_whatever_the_held_out_drives_do(bundles, method, tmp_path):
    held_out = [each for each in FLEET["serial_number"].unique() if bucket(each.encode()) < TEST_BUCKETS]
    changed = FLEET.with_columns(pl.col("smart_5_raw") + 99 * pl.col("serial_number").is_in(held_out))
    weights = (bundles[method][1] / WEIGHTS).read_bytes()
    assert (trained(tmp_path, changed, method)[1] / WEIGHTS).read_bytes() == weights
    assert (trained(tmp_path, FLEET, method, "--seed", 1)[1] / WEIGHTS).read_bytes() != weights


@pytest.mark.parametrize("method", NETWORKS)
def test_a_bundle_is_json_and_safetensors_and_loads_without_pickle(bundles, method, monkeypatch):
    folder = bundles[method][1]
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    assert sorted(file.name for file in folder.iterdir()) == ["drives.txt", "manifest.json", WEIGHTS]
    assert bundle.to_bytes(network_of(folder)) == (folder / WEIGHTS).read_bytes()


def test_damaged_or_foreign_weights_are_refused_in_one_line(bundles, tmp_path):
    data, original = bundles["aptn"]
    folder = shutil.copytree(original, tmp_path / "bundle")
    torch.save(network_of(folder).state_dict(), folder / WEIGHTS)
    assert "is not the file that manifest.json names" in refusal("evaluate", data, "--model", folder)
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["network"]["sha256"] = hashlib.sha256((folder / WEIGHTS).read_bytes()).hexdigest()
    (folder / "manifest.json").write_text(json.dumps(manifest))
    assert "does not fit manifest.json" in refusal("evaluate", data, "--model", folder)
    (folder / WEIGHTS).unlink()
    assert "cannot read it" in refusal("evaluate", data, "--model", folder)


def test_what_a_network_cannot_be_trained_on_is_refused_in_one_line(bundles, tmp_path):
    command = ("train", "--method", "lstm", "--out", tmp_path / "out")
    assert "are for trees" in refusal(*command, bundles["lstm"][0], "--split-age")
    few = saved(disks(count=120), tmp_path / "few.parquet")
    assert "calibrates a network has" in refusal(*command, few)
    assert not (tmp_path / "out").exists()


def test_each_member_sees_every_failing_day_and_its_own_share_of_the_healthy():
    sample = pl.DataFrame({"row": range(1000)}).with_columns(failing=pl.col("row") < 50)
    windows = Windows(sample, np.zeros((1000, 1, 1), np.int8), False)
    shares = lstm.shares(windows, replace(default_recipe("hdd", "lstm"), members=4))
    assert [each.sample["failing"].sum() for each in shares] == [50] * 4
    healthy = [row for each in shares for row in each.sample.filter(~pl.col("failing"))["row"]]
    assert sorted(healthy) == list(range(50, 1000))


def windows_on(network, data, lead):
    """Of the failed drives so many days ahead, or with None, of the healthy on their 30th day."""
    with open_data([data], {feature.signal for feature in network.features}) as opened:
        days = load(opened.partitions[0])
    failure = pl.col("failure_date")
    is_end = failure.is_null() & (pl.col("date") == day(29))
    is_end = is_end if lead is None else (failure - pl.col("date")).dt.total_days() == lead
    ends = days.select(pl.arg_where(is_end)).to_series().to_numpy()
    values = compute(days, network.features)
    rows = window_rows(days["key"].to_numpy(), ends, network.DAYS)
    return filled(network.scaling.encode(values.to_numpy())[rows]), days[ends]


def test_healthy_pairs_end_up_near_and_the_forest_lowers_the_threshold_for_failing_drives(bundles):
    data, folder = bundles["aptn"]
    network = network_of(folder)
    healthy, failing = windows_on(network, data, None)[0], windows_on(network, data, 1)[0]
    with torch.inference_mode():
        assert network.distances(healthy).median() < network.thresholds(healthy).median()
        assert network.distances(failing).median() > 2 * network.distances(healthy).median()
    assert network.thresholds(failing).median() < network.thresholds(healthy).median() - 0.1


def test_the_contrastive_loss_charges_healthy_pairs_for_distance_and_failing_pairs_for_nearness():
    def loss(distance, failing):
        return aptn.contrastive_loss(torch.tensor([distance]), torch.tensor([failing]), torch.ones(1)).item()

    assert [loss(distance, False) for distance in (0.0, 0.5, 2.0)] == [0, 0.125, 2]
    assert [loss(distance, True) for distance in (0.0, 0.5, 2.0)] == [0.5, 0.125, 0]


def test_a_drive_without_histograms_is_paired_with_the_wear_that_matches_its_age(with_signal):
    data, folder = with_signal
    network = network_of(folder, "ssd")
    codes, days = windows_on(network, data, None)
    hours = days["power_on_hours"].to_numpy()
    wear = network.pool_wear.numpy()[network.partners(codes)]
    assert np.abs(wear - (hours - hours.min()) / np.ptp(hours)).mean() < 0.05
    assert network.pool[-1].mean() > network.pool[0].mean()


def test_aptn_learns_where_simulated_histograms_carry_signal_and_not_where_they_carry_none(
    with_signal, tmp_path
):
    without = trained(tmp_path, simulate([SILENT_FLASH], False), "aptn", *FLASH)
    signal, none = (evaluated(data, "--model", each)["auroc"]["7"] for data, each in (with_signal, without))
    assert signal["low"] > 0.6
    assert none["low"] < 0.5 < none["high"]
    assert set(BAND_SIGNALS) <= {feature.name for feature in network_of(without[1], "ssd").features}


def test_every_figure_from_simulated_histograms_says_so_and_none_is_a_probability(with_signal, tmp_path):
    data, folder = with_signal
    manifest = json.loads((folder / "manifest.json").read_text())
    assert "simulated" in manifest["version"]
    assert "simulated" in manifest["results"]["tested_on"]
    assert "(simulated data)" in succeed("evaluate", data, "--model", folder)
    succeed("report", data, "--model", folder, "--out", tmp_path / "report.html")
    assert "(simulated data)" in (tmp_path / "report.html").read_text()
    assert scored(data, "--model", folder)["risk"].is_null().all()


def test_a_bundle_that_knows_histograms_scores_drives_that_have_none(with_signal, tmp_path):
    result = evaluated(saved(SILENT_FLASH, tmp_path / "plain.parquet"), "--model", with_signal[1])
    assert "simulated" in result["bundles"]["ssd"]
    assert result["auroc"]["7"]["low"] < 0.5 < result["auroc"]["7"]["high"]


def test_online_updates_learn_a_new_way_to_fail_from_other_drives_labels(bundles):
    # In this fleet the drives run hot before they fail, and their counters say nothing.
    last_days = (pl.col("date").max().over("serial_number") - pl.col("date")).dt.total_days() < 30
    fails = pl.col("failure").max().over("serial_number") == 1
    fleet = disks(count=240, days=70, seed=1).with_columns(
        pl.col("smart_5_raw", "smart_187_raw", "smart_197_raw") * 0,
        pl.col("smart_194_raw") + 6 * (fails & last_days),
    )
    held_out = [each for each in fleet["serial_number"].unique() if bucket(each.encode()) < TEST_BUCKETS]
    failed = set(fleet.filter(failure=1)["serial_number"])
    scorer = load_scorers({"hdd": str(bundles["aptn"][1])})["hdd"]

    with open_data([fleet], daily.recipe_of(scorer.network, "hdd").signals) as data:

        def auroc():
            scores = daily.latest_scores(scorer.network, scorer.bundle, data)
            return roc_auc_score([each in failed for each in held_out], [scores[each] for each in held_out])

        before = auroc()
        assert not daily.update(scorer.network, data, "hdd", day(400))
        assert auroc() == before
        assert daily.update(scorer.network, data, "hdd", day(70))
        assert before < 0.8
        assert auroc() > 0.95
