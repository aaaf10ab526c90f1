"""A model that cannot alert, or that gives no probability, is named as such and does no harm."""

import json
import shutil

import pytest

from driveagent.collector.reading import Identity
from driveagent.model.bundle import does_rules_job
from driveagent.model.loading import MANIFEST, SHIPPED, load_bundle
from driveagent.support.errors import ModelError
from simulator.drives import Drive, at
from tests.agent.conftest import STUMPS

DISK = Drive("SIM1", "/dev/sda", script=(at(pending_sectors=2),))


def changed(tmp_path, **changes):
    manifest = shutil.copytree(SHIPPED / "hdd", tmp_path / "bundle") / MANIFEST
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), **changes}))
    return manifest.parent


def calibrated_up_to(top):
    return [{"models": ["forest-1.txt"], "calibration": [[0, 0], [0.1, top]]}]


def model_findings(agent):
    lines = agent.ctl("doctor").stdout.partition("\nmodel")[2].partition("\nstate")[0]
    return " ".join(lines.split())


def stumps(tmp_path, leaves):
    (file := tmp_path / "own.txt").write_text(
        STUMPS.format(feature="smart_5_raw").replace("0.01 0.6 0.95", leaves)
    )
    return file


def test_a_bundle_that_can_never_alert_is_a_problem_and_leaves_the_rules_on(make_agent, tmp_path):
    thresholds = {"p": 2, "floor": 0.03, "critical": 0.25}
    bundle = changed(tmp_path, partitions=calibrated_up_to(0.018), thresholds=thresholds)
    agent = make_agent([DISK], models={"hdd": str(bundle)})

    agent.poll()

    assert agent.drives()["SIM1"]["level"] == "warning"
    findings = model_findings(agent)
    assert findings.startswith("problem") and "0.018 at most, which is under its floor of 0.03" in findings
    assert "under its critical threshold of 0.25" in findings


def test_the_rules_stand_down_only_for_a_bundle_that_was_tested_on_such_drives(tmp_path):
    shipped, sata = load_bundle(SHIPPED / "hdd"), Identity(kind="hdd", protocol="ata")
    assert does_rules_job(shipped, sata)
    assert not does_rules_job(shipped, sata._replace(protocol="scsi"))
    assert not does_rules_job(load_bundle(changed(tmp_path, replaces_rules=None)), sata)
    assert not does_rules_job(load_bundle(stumps(tmp_path, "0.01 0.6 0.95")), sata)


def test_a_regression_of_days_left_is_refused_and_the_rules_go_on(make_agent, tmp_path):
    agent = make_agent([DISK._replace(script=())], models={"hdd": str(stumps(tmp_path, "180 40 6"))})

    with pytest.raises(RuntimeError, match="exited with 1"):
        agent.poll()

    assert agent.drives()["SIM1"]["level"] == "ok"
    assert "a regression that gives 180, which is no probability" in model_findings(agent)


@pytest.mark.parametrize(
    ("leaves", "cause"),
    [
        ("0 5 30", "gives 30"),
        ("-180 -40 -6", "gives -180"),
        ("0.99 0.4 0.05", "0.99 for a drive without errors"),
    ],
)
def test_other_outputs_that_are_no_risk_are_refused(tmp_path, leaves, cause):
    with pytest.raises(ModelError, match=cause):
        load_bundle(stumps(tmp_path, leaves))


def test_a_regression_may_overshoot_a_little_and_a_calibration_may_not(tmp_path):
    assert load_bundle(stumps(tmp_path, "-0.02 0.6 1.1")).highest_score == 1
    with pytest.raises(ModelError, match="its calibration gives 30, which is no probability"):
        load_bundle(changed(tmp_path, partitions=calibrated_up_to(30)))
