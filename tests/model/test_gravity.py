"""The gravest evidence comes first, and none of it is left out."""

from itertools import product

from driveagent.collector.reading import Health, Identity
from driveagent.model.history import Sample
from driveagent.model.judge import assess
from driveagent.model.verdict import is_alarming
from tests.model.test_judge import DISK_COUNTERS, judged


def codes(verdict):
    return [reason.code for reason in verdict.reasons]


def test_a_single_timeout_does_not_hide_thousands_of_reallocated_sectors():
    verdict = judged("hdd", reallocated_sectors=[2872] * 40, command_timeouts=[0] * 39 + [1])
    assert codes(verdict) == ["reallocated_sectors", "command_timeouts"]
    assert verdict.reasons[0].level == verdict.level


def test_an_alert_from_the_model_names_every_count_of_damage():
    alerts = 0
    for counts in product((0, 1, 2872), repeat=len(DISK_COUNTERS)):
        courses = {name: [count] for name, count in zip(DISK_COUNTERS, counts)}
        verdict = judged("hdd", **courses, command_timeouts=[1])
        told = [reason for reason in verdict.reasons if is_alarming(reason.level)]
        if any(reason.predicted for reason in told):
            alerts += 1
            assert {name for name, [count] in courses.items() if count} <= {reason.code for reason in told}
            assert courses[told[0].code] == [max(counts)]
    assert alerts > 50


def test_the_drives_own_verdict_comes_before_its_damage_and_heat_comes_last():
    before = {"reallocated_sectors": 0, "end_to_end_errors": 0, "helium_percent": 70}
    history = [Sample(0, before), Sample(1, {**before, "reallocated_sectors": 900, "end_to_end_errors": 1})]
    health = Health(overheated=True, failing_attributes=("spin retries",))
    assert codes(assess(Identity(kind="hdd"), health, history, None).verdict) == [
        "attribute_failing",
        "reallocated_sectors",
        "end_to_end_errors",
        "helium",
        "heat",
    ]
