import json
import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.ensemble import RandomForestClassifier
from sklearn.tree import DecisionTreeRegressor

from driveagent.model import trees, vote
from driveagent.model.features import Feature
from driveagent.model.lightgbm_text import parse_forest
from driveagent.training.methods import catalogue, health_tree
from driveagent.training.methods.classification_tree import fit_classifier
from driveagent.training.methods.examples import Examples
from driveagent.training.methods.lightgbm_export import as_booster
from driveagent.training.methods.random_forest import undersampled
from simulator.drives import Drive, at
from tests.training.fleet import day, disks, refusal, replayed, saved, scored, succeed

FEATURES = tuple(map(Feature, ("pending_sectors", "written_bytes", "temperature_celsius")))
# On the counts alone, a drive's first reading tells how near its failure is.
OPTIONS = {
    "classification-tree": ("--features", "counts,disk-growth"),
    "health-tree": ("--features", "pending_sectors", "--floor", 0.2, "--critical", 1),
    "random-forest": ("--trees", 10),
}


@pytest.fixture(scope="module")
def bundles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("methods")
    data = saved(disks(150, 70, follow_up=30), folder / "fleet.parquet")
    for method, options in OPTIONS.items():
        succeed("train", data, "--method", method, "--out", folder / method, "--split", "none", *options)
    return folder


def examples_from(values, failing, weights=None, leads=None, drives=None):
    count = len(failing)
    return Examples(
        FEATURES[:1],
        np.array(values, dtype=float)[:, None],
        np.array(failing),
        np.ones(count) if weights is None else np.array(weights, dtype=float),
        np.full(count, np.nan) if leads is None else np.array(leads, dtype=float),
        np.arange(count) if drives is None else np.array(drives),
    )


@pytest.mark.parametrize("is_forest", [True, False])
def test_lightgbm_and_the_host_give_what_scikit_learn_does_even_at_the_thresholds(is_forest):
    random = np.random.default_rng(0)
    values = random.random((400, 3)) * [10, 1e15, 1] - [0, 0, 0.5]
    values[random.random(400) < 0.2, 0] = np.nan
    failing = np.isnan(values[:, 0]) | (random.random(400) < values[:, 1] / 1e15 * (values[:, 2] > 0))
    model = RandomForestClassifier(5, random_state=0) if is_forest else DecisionTreeRegressor(random_state=0)
    estimators = getattr(model.fit(values, failing), "estimators_", [model])
    tree, rows = estimators[0].tree_, [values, np.full((1, 3), np.nan)]
    for node in np.flatnonzero((tree.children_left >= 0) & np.isfinite(tree.threshold)):
        near = np.repeat(values[estimators[0].decision_path(values)[:, node].nonzero()[0][:1]], 21, axis=0)
        near[:, tree.feature[node]] = tree.threshold[node] * (1 + np.arange(-10, 11) * 1e-8)
        rows.append(near)
    rows = np.concatenate(rows)

    booster = as_booster(estimators, FEATURES)
    forest = parse_forest(booster.model_to_string())

    expected = model.predict_proba(rows)[:, 1] if is_forest else model.predict(rows)
    assert booster.predict(rows) == pytest.approx(expected, abs=1e-12)
    assert [trees.predict(forest, row) for row in rows] == pytest.approx(expected, abs=1e-12)


def test_a_tree_that_never_splits_is_exported_too():
    stump = DecisionTreeRegressor().fit(np.zeros((4, 3)), [0, 0, 0, 1])
    assert trees.predict(parse_forest(as_booster([stump], FEATURES).model_to_string()), [1, 2, 3]) == 0.25


@pytest.mark.parametrize("method", OPTIONS)
def test_a_host_runs_the_bundle_and_decides_as_the_trainer(bundles, method, tmp_path):
    history = disks(12, 45, seed=1).filter(pl.col("date") >= day(15))
    file = saved(history, tmp_path / "new.csv")
    # With three voters, the health degree's mean differs from a majority.
    config = {"models": {"hdd": str(bundles / method)}, "decision": {"voters": 3, "quiet_period": "0d"}}

    on_host = replayed(file, config=config)

    fast = scored(file, "--model", bundles / method, "--voters", 3, "--quiet-days", 0)
    assert_frame_equal(fast, on_host, rel_tol=1e-9, abs_tol=1e-12)
    last = on_host.join(history, on=["serial_number", "date"]).group_by("serial_number").last()
    assert last.filter(pl.col("smart_197_raw") > 0)["risk"].min() > last.filter(failure=0)["risk"].median()


def test_the_classification_tree_learns_a_week_with_lis_weights(monkeypatch, tmp_path):
    seen, method = [], catalogue.TREE_METHODS["classification-tree"]
    monkeypatch.setitem(
        catalogue.TREE_METHODS, "classification-tree", lambda *given: seen.append(given[0]) or method(*given)
    )
    data = saved(disks(60, 60, follow_up=30), tmp_path / "fleet.parquet")

    succeed("train", data, "--method", "classification-tree", "--out", tmp_path / "out", "--split", "none")

    assert len(seen) == 4
    for examples in seen:
        assert set(examples.leads[examples.failing]) == set(range(1, 8))
        assert examples.failed_share == pytest.approx(20 / (20 + 80 * 10))


def test_the_classification_tree_is_pruned_of_splits_that_gain_next_to_nothing():
    values = np.repeat([0, 1, 2], 1000)
    failing = np.tile(np.arange(1000), 3) < np.repeat([10, 11, 900], 1000)
    recipe = catalogue.default_recipe("hdd", "classification-tree")
    assert fit_classifier(examples_from(values, failing), recipe).get_n_leaves() == 2


def test_a_drives_window_begins_at_its_first_flag_and_a_missed_drives_is_a_day():
    leads, drives = [20, 10, 5, 1, 9, 1, np.nan], [0, 0, 0, 0, 1, 1, 2]
    examples = examples_from([0] * 7, [True] * 6 + [False], leads=leads, drives=drives)

    windows = health_tree.deterioration_windows(examples, np.array([0, 1, 0, 1, 0, 0, 0], dtype=bool))

    taught = health_tree.is_evenly_chosen(examples.leads, windows) | ~examples.failing
    assert list(taught) == [False, True, True, True, False, True, True]
    degrees = health_tree.health_degrees(examples, windows)[taught]
    assert degrees == pytest.approx([0, -0.5, -0.9, 0, 1])


def test_twelve_days_are_taken_evenly_from_a_long_window():
    leads = np.arange(1.0, 31)
    assert list(leads[health_tree.is_evenly_chosen(leads, np.full(30, 23.0))]) == list(range(1, 24, 2))


def test_the_health_tree_learns_each_drives_own_pace():
    """Half of the drives show errors for 4 days, and half for 10. Both count from 1 to 20 in that time."""
    leads = np.array([*range(1, 5), *range(1, 11)] * 30)
    windows = np.array(([4] * 4 + [10] * 10) * 30)
    examples = examples_from(
        [*(21 - 20 * leads / windows), *[0] * 500],
        [True] * len(leads) + [False] * 500,
        leads=[*leads, *[np.nan] * 500],
        drives=[*(leads == 1).cumsum(), *[0] * 500],
    )

    [tree] = health_tree.health_tree(examples, catalogue.default_recipe("hdd", "health-tree"))

    assert 1 - 2 * tree.predict([[0], [1], [11], [19]]) == pytest.approx([1, 0, -0.5, -0.9], abs=0.06)


def test_status_puts_the_lowest_health_degree_first_and_shows_it(bundles, make_agent):
    counts = {"SIMSOUND": 0, "SIMEARLY": 2, "SIMLATE": 45}
    drives = [
        Drive(serial, f"/dev/sd{letter}", script=(at(pending_sectors=count),))
        for letter, (serial, count) in zip("abc", counts.items())
    ]
    # As a bundle for SSDs it gives disks no risk, so nothing but the degree can order them.
    folder = shutil.copytree(bundles / "health-tree", bundles / "unvalidated")
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_text(json.dumps({**manifest, "kind": "ssd"}))
    agent = make_agent(drives, models={"hdd": str(folder)}, decision={"mode": "threshold"})

    agent.poll()

    late, early, sound = agent.json("status")["drives"]
    assert [each["serial"] for each in (late, early, sound)] == ["SIMLATE", "SIMEARLY", "SIMSOUND"]
    assert (late["level"], late["risk"]) == (early["level"], None) == ("warning", None)
    assert -1 <= late["health_degree"] < early["health_degree"] < 0.9 < sound["health_degree"] <= 1
    assert f"health degree {late['health_degree']:+.2f}" in agent.ctl("status").stdout


def test_a_health_degree_votes_by_the_mean_unless_the_config_says_otherwise(bundles, tmp_path):
    rows = {"date": [day(0), day(1), day(2)], "serial_number": "A", "smart_197_raw": [45, 0, 0]}
    file = saved(pl.DataFrame(rows).with_columns(model=pl.lit("ST4000DM000")), tmp_path / "one.csv")
    decision = {"voters": 3, "quiet_period": "0d", "mode": "threshold"}

    def last_level(**more):
        config = {"models": {"hdd": str(bundles / "health-tree")}, "decision": {**decision, **more}}
        return replayed(file, config=config)["level"][-1]

    assert last_level() == "warning" != last_level(vote="majority")
    options = ("--voters", 3, "--quiet-days", 0, "--population", "none")
    assert scored(file, "--model", bundles / "health-tree", *options)["level"][-1] == "warning"


def test_the_mean_of_equal_scores_at_the_cut_off_is_not_rounded_to_under_it():
    observations = [vote.Observation(hour, 0.7, "warning") for hour in range(3)]
    assert (0.7 + 0.7 + 0.7) / 3 < 0.7
    level = vote.vote(observations, vote.Voting("mean"), lambda score: "warning" if score >= 0.7 else "ok")
    assert level == "warning"


def test_the_health_tree_refuses_a_second_forest(tmp_path):
    command = ("train", "absent.csv", "--out", tmp_path / "out", "--method", "health-tree")
    assert "--background would mix" in refusal(*command, "--background", "age")


def test_the_forest_sees_every_failing_day_and_as_many_others_as_the_fleet_has_them():
    values = np.repeat([9, 1, 0], 1000)
    taught = undersampled(examples_from(values, values == 9, np.where(values == 0, 90, 10)), seed=0)
    assert (taught.failing.sum(), len(taught.failing), taught.failed_share) == (1000, 2000, 0.5)
    assert (taught.values == 0).sum() == pytest.approx(900, abs=40)
