"""Whether a bundle is better than the built-in one and than no model. All drives are simulated."""

import json
import shutil

import polars as pl
import pytest

from driveagent.training import statistics
from driveagent.training.data.split import TEST_BUCKETS, bucket
from driveagent.training.evaluation import plots
from driveagent.training.evaluation.contest import Entry, Weights, judge
from driveagent.training.fitting.learnt_drives import FILE
from tests.training.fleet import day, evaluated, refusal, replayed, saved, scored, steady_fleet, succeed

# No rule and no shipped bundle reads attribute 189.
FLEET = steady_fleet(300, failures=120, days=70, sign="smart_189_raw")
QUICK = ("--features", "high_fly_writes", "--background", "none", "--trees", 10, "--floor", 0.5, "--p", 100)
RECIPE = (*QUICK, "--critical", 1, "--no-augment")


def entry(key, caught, critical=0, alerted=0, failed=40, healthy=1000):
    number = pl.col("number")
    drives = pl.DataFrame({"number": range(failed + healthy)}).select(
        failed=number < failed,
        healthy_days=(number >= failed).cast(int),
        alerted_days=0,
        warning=(number < caught) | number.is_between(failed, failed + alerted, "left"),
        critical=number < critical,
    )
    return Entry(key, key, key, drives)


def flat(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The data's file, the bundle's folder, and what `train` printed."""
    folder = tmp_path_factory.mktemp("verdict")
    file, bundle = saved(FLEET, folder / "fleet.parquet"), folder / "bundle"
    return file, bundle, succeed("train", file, "--out", bundle, *RECIPE)


@pytest.mark.parametrize(
    ("own", "rival", "verdict"),
    [
        ({"caught": 30}, {"caught": 20}, "better"),
        ({"caught": 22}, {"caught": 20}, "too_few"),
        ({"caught": 10}, {"caught": 20}, "worse"),
        ({"caught": 20}, {"caught": 20, "alerted": 90}, "better"),
        ({"caught": 22, "alerted": 200}, {"caught": 20}, "worse"),
        ({"caught": 30, "critical": 4}, {"caught": 20, "critical": 9}, "worse"),
        ({"caught": 30, "critical": 8}, {"caught": 20, "critical": 9}, "too_few"),
        ({"caught": 9, "failed": 9}, {"caught": 0, "failed": 9}, "too_few"),
        ({"caught": 40, "healthy": 0}, {"caught": 20, "healthy": 0}, "too_few"),
    ],
)
def test_the_verdict_weighs_catches_false_alarms_and_critical(own, rival, verdict):
    contest = judge(entry("new", **own), [entry("old", **rival)], Weights())
    assert contest.verdict == verdict
    assert contest.summary.lower().startswith(verdict.replace("_", " "))


def test_a_bundle_that_beats_the_current_one_but_loses_to_no_model_is_worse():
    contest = judge(entry("new", 15), [entry("current", 2), entry("no model", 30)], Weights())
    assert contest.summary.startswith(
        "Worse than no model: at warning, new caught 15 of 40 failures against 30"
    )


def test_false_alarms_count_as_in_a_whole_fleet():
    own, rival = entry("new", 30, alerted=20), entry("old", 20)
    assert judge(own, [rival], Weights()).verdict == "better"
    assert judge(own, [rival], Weights(healthy_drive=50)).verdict == "worse"


def test_train_starts_with_the_verdict_and_recommends_only_a_better_bundle(trained, tmp_path):
    file, _, printed = trained
    assert printed.startswith("Better than the built-in bundle: ") and "To use it" in flat(printed)
    assert all(f"\n{row} " in printed for row in ("this bundle", "built-in", "no model"))

    untested = flat(succeed("train", file, "--out", tmp_path / "all", "--split", "none", *RECIPE))
    assert untested.startswith("Too few failures to tell") and "To use it" not in untested
    assert "These drives fail at about" in untested


def test_every_command_cautions_against_too_many_failures_and_those_that_measure_give_a_verdict(tmp_path):
    file = saved(steady_fleet(90, failures=45, days=50), tmp_path / "fleet.parquet")
    printed = {
        "evaluate": succeed("evaluate", file),
        "compare": succeed("compare", file, "--methods", "classification-tree"),
        "score": succeed("score", file, "--out", tmp_path / "scores.parquet"),
    }
    assert all("These drives fail at about" in flat(text) for text in printed.values())
    for text in (printed["evaluate"], printed["compare"]):
        assert (
            text.startswith(("Better", "Worse", "Too few"))
            and "\nbuilt-in " in text
            and "\nno model " in text
        )


def test_a_copy_of_the_training_file_is_known_without_any_serial_number_in_the_bundle(trained, tmp_path):
    bundle, copy = trained[1], saved(FLEET, tmp_path / "other.csv")
    learnt = [serial for serial in FLEET["serial_number"].unique() if bucket(serial.encode()) >= TEST_BUCKETS]

    printed = flat(succeed("evaluate", copy, "--model", bundle))

    assert f"it was trained on {len(learnt)} of these drives" in printed
    assert "Tested on the held-out drives" in printed and "flatter" not in printed
    stored = "".join(file.read_text() for file in bundle.iterdir())
    assert sum(serial in stored for serial in learnt if len(serial) == 4) == 0


def test_drives_that_trained_a_bundle_are_not_called_held_out_and_give_no_verdict(trained, tmp_path):
    bundle = tmp_path / "all"
    succeed("train", trained[0], "--out", bundle, "--split", "none", *RECIPE)
    copy = shutil.copy(trained[0], tmp_path / "copy.parquet")

    for _ in ("with its record of drives", "as an earlier release wrote it"):
        result = evaluated(copy, "--model", bundle, "--split", "drive")
        assert (result["verdict"], result["tested_on"]) == ("too_few", "a quarter of the drives")
        assert list(result["trained_on"].values()) == [300]
        assert "flatter" in result["cautions"][0]
        (bundle / FILE).unlink(missing_ok=True)


def test_later_days_of_the_same_drives_are_a_fair_test(trained, tmp_path):
    later = saved(FLEET.with_columns(pl.col("date") + pl.duration(days=100)), tmp_path / "later.parquet")
    result = evaluated(later, "--model", trained[1])
    assert (result["tested_on"], result["side_by_side"]["bundle"]["failed_drives"]) == ("all drives", 120)


def test_a_users_bundle_leaves_the_stand_in_rules_on(trained, tmp_path):
    file = saved(steady_fleet(6, failures=3, days=40).with_columns(smart_189_raw=0), tmp_path / "new.csv")
    levels = scored(file, "--model", trained[1])["level"]
    assert "warning" in levels and levels.equals(scored(file, "--model", "none")["level"])
    assert levels.equals(replayed(file, config={"models": {"hdd": str(trained[1])}})["level"])


def test_a_bundle_that_could_never_alert_is_not_written(tmp_path):
    file, out = saved(FLEET, tmp_path / "fleet.parquet"), tmp_path / "bundle"
    error = refusal("train", file, "--out", out, *RECIPE, "--annual-failure-rate", 0.01)
    assert "under its floor of 0.5, so it can never alert" in error and not out.exists()
    assert "so it can never alert" in refusal("evaluate", file, "--floor", 0.99, "--critical", 1)


def test_a_default_critical_threshold_out_of_reach_is_turned_off_with_a_caution(trained, tmp_path):
    options = (*QUICK, "--floor", 0.001, "--annual-failure-rate", 1, "--split", "none", "--json")
    result = json.loads(succeed("train", trained[0], "--out", tmp_path / "bundle", *options))
    assert result["manifest"]["thresholds"]["critical"] == 1
    assert "under its critical threshold of 0.25" in result["cautions"][0]


def test_age_alone_flags_no_disk_however_low_the_thresholds(tmp_path):
    rows = {"date": day(0), "serial_number": ["SOUND", "NOT"], "smart_9_raw": 60_000, "smart_5_raw": [0, 1]}
    file = saved(pl.DataFrame(rows).with_columns(model=pl.lit("ST4000DM000")), tmp_path / "old.csv")
    config = {"decision": {"hdd": {"floor": 1e-6, "critical": 1e-6}}}
    for decisions in (scored(file, "--floor", 1e-6, "--critical", 1e-6), replayed(file, config=config)):
        assert dict(decisions.select("serial_number", "level").rows()) == {
            "SOUND": "watch",
            "NOT": "critical",
        }


def test_the_shipped_bundles_know_that_they_never_saw_these_drives(tmp_path):
    kind = pl.when(pl.col("serial_number") == "D0").then(pl.lit("ssd")).otherwise(pl.lit("hdd"))
    file = saved(steady_fleet(4, failures=1, days=40).with_columns(kind=kind), tmp_path / "mixed.parquet")
    assert list(evaluated(file)["trained_on"].values()) == [0, 0]


def test_three_failures_give_wide_intervals():
    area = statistics.auroc(pl.Series([0, 3]), pl.Series([90_000, 0]), healthy_drives=900)
    assert area.value == 1 and area.low < 0.5
    assert statistics.median(pl.Series([30] * 3), limits=(1, 30)) == statistics.Estimate(30, 1, 30)
    assert statistics.median(pl.Series(range(1, 11))) == statistics.Estimate(5.5, 2, 9)
    share = statistics.share_of_days(pl.Series([50, 51, 50]), pl.Series([100] * 3))
    assert share.low < 0.2 and share.high > 0.8


def test_the_report_starts_with_the_verdict_and_explains_its_terms(trained, tmp_path, monkeypatch):
    figures, blank = [], plots.blank_plot
    monkeypatch.setattr(plots, "blank_plot", lambda *labels: figures.append(blank(*labels)) or figures[-1])

    succeed("report", trained[0], "--model", trained[1], "--out", tmp_path / "report.html")

    page = (tmp_path / "report.html").read_text()
    assert page.partition("</h1>\n")[2].startswith('<p class="verdict">Better than the built-in bundle')
    assert all(words in page for words in ("The AUROC is", "The floor is", "top p percent can"))
    assert [label.get_text() for label in figures[-1][1].get_yticklabels()] == ["high-fly writes"]
    assert plots.feature_in_words("pending_sectors__delta_7d") == "pending sectors: change in 7 days"
    for figure, axes in figures[:2]:
        figure.draw_without_rendering()
        assert not figure.legends[0].get_window_extent().overlaps(axes.get_window_extent())
