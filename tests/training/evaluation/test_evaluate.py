import json
import re
import subprocess
import sys

import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from driveagent.training import statistics
from driveagent.training.data import dataset
from tests.training.fleet import day, disks, evaluated, refusal, saved, scored, succeed


def pending(serial, counts, fails_on=None, model="ST4000DM000"):
    return [(day(today), serial, model, int(today == fails_on), count) for today, count in enumerate(counts)]


@pytest.fixture
def small(tmp_path):
    rows = [
        *pending("EARLY", [0] * 40 + [200] * 11, fails_on=50),
        *pending("FADES", [0] * 45 + [200] * 2 + [0] * 4, fails_on=50),
        *pending("TOO-LATE", [0] * 50 + [200] * 5, fails_on=50, model="<b>Odd</b> 1"),
        *pending("TOO-EARLY", [200] * 10 + [0] * 41, fails_on=50),
        *pending("FALSE", [0] * 15 + [200] * 35),
        *pending("CENSORED", [0] * 30 + [200] * 20),
    ]
    names = ["date", "serial_number", "model", "failure", "smart_197_raw"]
    return saved(pl.DataFrame(rows, names, orient="row"), tmp_path / "small.csv")


def values(figures):
    return {name: each and each["value"] for name, each in figures.items()}


def test_the_figures_are_those_worked_out_by_hand(small):
    result = evaluated(small, "--model", "none")
    assert [result["overall"][key] for key in ("failed_drives", "healthy_drives", "healthy_days")] == [
        4,
        2,
        40,
    ]
    expected = {
        "caught": 2 / 4,
        "caught_7d": 1 / 4,
        "caught_last": 1 / 4,
        "warning_days": 7.5,
        # Both catches are in the data's last 30 days, where a false alarm could not have been counted.
        "precision": 0,
        "alerted_days": 5 / 40,
        "alerted_drives": 1 / 2,
    }
    for name in ("warning", "smartd", "scrutiny", "backblaze"):
        assert values(result["overall"]["alerts"][name]) == pytest.approx(expected)
    assert result["vendors"]["Seagate"]["alerts"]["warning"]["caught"]["value"] == pytest.approx(2 / 3)


def test_a_split_by_time_counts_only_later_days_and_keeps_their_history(small):
    overall = evaluated(small, "--test-from", day(18))["overall"]
    assert overall["healthy_days"] == 4
    assert overall["alerts"]["growth"]["alerted_days"]["value"] == 2 / 4


def test_in_a_snapshot_every_drive_counts_as_healthy(tmp_path):
    file = saved(disks(30).filter(date=day(3)).with_columns(smart_197_raw=1), tmp_path / "day.csv")
    smartd = values(evaluated(file)["overall"]["alerts"]["smartd"])
    assert (smartd["alerted_drives"], smartd["caught"]) == (1, None)


def test_data_with_no_outcome_is_refused(tmp_path):
    file = saved(disks(3).filter(pl.col("date") < day(9)), tmp_path / "short.csv")
    assert "no drive-day has a known outcome" in refusal("evaluate", file)


def test_the_ranking_and_the_calibration_follow_from_the_scores(tmp_path):
    file = saved(fleet := disks(120), tmp_path / "fleet.parquet")
    result = evaluated(file)
    failure = pl.col("date").filter(pl.col("failure") == 1).min().over("serial_number")
    days = (
        scored(file)
        .join(fleet, ["serial_number", "date"])
        .with_columns(lead=(failure - pl.col("date")).dt.total_days())
    )
    days = days.filter(pl.col("date") <= day(70))
    ranked = days.filter(pl.col("lead").is_null() | (pl.col("lead") == 7))
    area = roc_auc_score(ranked["lead"].is_not_null(), ranked["risk"])
    assert result["auroc"]["7"]["value"] == pytest.approx(area, abs=0.002)
    top = days.filter(pl.col("lead") >= 1, pl.col("risk") >= 0.3)
    assert result["calibration"][-1]["days"] == len(top)
    assert result["calibration"][-1]["predicted"] == pytest.approx(top["risk"].mean(), rel=1e-5)


def test_a_sweep_gives_what_that_setting_gives_and_partitions_change_nothing(tmp_path, monkeypatch):
    file = saved(disks(120), tmp_path / "fleet.parquet")
    whole = evaluated(file)
    changed = evaluated(file, "--voters", 11)["overall"]["alerts"]["warning"]
    assert whole["sweeps"]["voters"]["11"] == changed != whole["overall"]["alerts"]["warning"]
    assert whole["sweeps"]["p_fleet"]["2"] == whole["overall"]["alerts"]["warning_fleet"]
    monkeypatch.setattr(dataset, "PARTITION_ROWS", 6000)
    assert evaluated(file) == whole


def test_a_bundle_is_judged_on_what_it_held_out_and_says_so_otherwise(tmp_path):
    file, bundle = saved(disks(), tmp_path / "fleet.parquet"), tmp_path / "bundle"
    succeed("train", file, "--out", bundle, "--trees", 5)
    text = succeed("evaluate", file, "--model", bundle)
    assert "Tested on the held-out drives" in text
    assert max(map(len, text.splitlines())) <= 100
    assert "flatter" in succeed("evaluate", file, "--model", bundle, "--split", "none")


def test_the_intervals_match_known_values():
    wilson = statistics.proportion(81, 263)
    assert (wilson.low, wilson.high) == pytest.approx((0.2553, 0.3662), abs=1e-4)
    # Drives that are alerted on all their days or on none tell no more than one day each would.
    clustered = statistics.share_of_days(pl.Series([100] * 81 + [0] * 182), pl.Series([100] * 263))
    assert (clustered.low, clustered.high) == pytest.approx((wilson.low, wilson.high))


def test_the_report_is_one_page_with_four_plots_in_which_drives_text_stays_text(small, tmp_path):
    succeed("report", small, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r'(?:src|href)="([^,"]*)', page) == ["data:image/svg+xml;base64"] * 4
    assert "&lt;b&gt;Odd" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    "name",
    [
        "hdd-failed-2023",
        pytest.param("hdd-in-service-2020", marks=pytest.mark.slow),
        pytest.param("hdd-2018", marks=[pytest.mark.slow, pytest.mark.long]),
        pytest.param("hdd-2014-2016", marks=[pytest.mark.slow, pytest.mark.long]),
    ],
)
def test_the_figures_match_the_reference_scorer_on_real_disks(shared, tmp_path, name):
    data, decisions = shared / f"data/{name}.parquet", tmp_path / "decisions.parquet"
    succeed("score", data, "--out", decisions)
    command = [sys.executable, shared / "tools/score_decisions.py", data, decisions, "--json"]
    reference = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    overall = evaluated(data, "--split", "none")["overall"]
    names = ("smartd", "backblaze", "scrutiny", "growth", "warning", "critical")
    for name, expected in zip(names, reference.values(), strict=True):
        ours = {"failed": overall["failed_drives"], **values(overall["alerts"][name])}
        assert {key: ours[key] for key in expected} == pytest.approx(expected, abs=1e-12)


@pytest.mark.slow
@pytest.mark.long
def test_the_shipped_bundle_has_not_learnt_the_data_set_from_which_attributes_it_has(shared, tmp_path):
    """Only the 2018 disks report their workload, and they fail less often than those of 2014 to 2016."""
    source = shared / "data/hdd-2018.parquet"
    stripped = pl.read_parquet(source).drop(f"smart_{number}_raw" for number in (193, 194, 241, 242))
    files = (source, saved(stripped, tmp_path / "stripped.parquet"))
    whole, without = (
        values(evaluated(file, "--split", "drive")["overall"]["alerts"]["warning"]) for file in files
    )
    print(whole, without)
    assert without["caught"] == pytest.approx(whole["caught"], abs=0.015)
    assert without["alerted_days"] == pytest.approx(whole["alerted_days"], rel=0.1)


@pytest.mark.parametrize(
    ("change", "caution"),
    [
        (lambda days: days.rename({"failure": "failed"}), "No drive is marked as failed"),
        (
            lambda days: days.with_columns(pl.col("failure").max().over("serial_number")),
            "Left out: 4 failed drives",
        ),
        (lambda days: days.rename({"smart_197_raw": "smart_9_raw"}), "6 drives had no error counter"),
    ],
)
def test_data_that_would_mislead_gets_a_caution(small, change, caution):
    assert evaluated(small)["cautions"] == []

    assert caution in succeed("evaluate", saved(change(pl.read_csv(small)), small))
