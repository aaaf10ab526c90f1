from driveagent.model.bundle import Bundle, Thresholds
from driveagent.model.ranking import CutOff, cut_off, grade, is_bad_batch

THRESHOLDS = Thresholds(p=1, floor=0.05, critical=0.5)
BUNDLE = Bundle("test", (), THRESHOLDS, (), reference=((0.1, 0.5), (1, 0.1), (2, 0.05), (100, 0.0)))


def scores(count):
    return [index / 1000 for index in range(count)]


def test_a_host_sorts_its_own_drives_only_when_it_has_100_over_p():
    assert cut_off(BUNDLE, 1, scores(99)) == CutOff(0.1, "reference")
    assert cut_off(BUNDLE, 1, scores(100)) == CutOff(0.099, "host")
    assert cut_off(BUNDLE, 1, scores(350)) == CutOff(0.347, "host")


def test_the_fleet_comes_before_the_host():
    assert cut_off(BUNDLE, 1, scores(350), fleet=0.2) == CutOff(0.2, "fleet")


def test_a_healthy_fleet_flags_nothing_although_some_drive_is_on_top():
    assert grade(0.01, THRESHOLDS, CutOff(0.01, "host")) == "ok"


def test_the_budget_hides_nothing():
    crowded = CutOff(0.9, "host")

    assert grade(0.6, THRESHOLDS, crowded) == "critical"
    assert grade(0.3, THRESHOLDS, crowded) == "watch"


def test_without_a_reference_the_floor_alone_decides():
    unsorted = cut_off(BUNDLE._replace(reference=()), 1, scores(900), fleet=0.4)

    assert grade(0.05, THRESHOLDS, unsorted) == "warning"


def test_a_batch_is_bad_when_it_is_large_for_the_size_of_the_host():
    assert is_bad_batch(BUNDLE, 0.05, suspects=6, drive_count=24)
    assert not is_bad_batch(BUNDLE, 0.05, suspects=6, drive_count=300)
    assert not is_bad_batch(BUNDLE, 0.05, suspects=2, drive_count=2)
