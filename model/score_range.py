"""Which scores a bundle can give: whether they are probabilities, and whether they reach its thresholds."""

from __future__ import annotations

from collections.abc import Sequence

from driveagent.collector.signals import ERROR_COUNTS
from driveagent.model.bundle import Bundle, Partition, Thresholds, calibrated
from driveagent.model.features import Feature, compute, signal_of
from driveagent.model.history import Sample
from driveagent.model.trees import Forest, highest_output, predict
from driveagent.support.errors import ModelError

# A regression on labels of 0 and 1 overshoots them, but not by this much.
OVERSHOOT = 1.0
# A critical threshold of 1 is the way to say that the score makes no drive critical.
NEVER = 1.0
# The value of every feature on a made-up drive that is as bad as can be.
_RUINED = 1e6
# These start at 100 and fall.
_GAUGES = ("_normalized", "spare_percent", "helium_percent")
_ALL_BUT_CERTAIN = 0.9


def highest_score(partitions: Sequence[Partition]) -> float:
    """A score that no drive can exceed with these forests and calibrations."""
    scores = []
    for each in partitions:
        top = sum(map(highest_output, each.forests)) / len(each.forests) if each.forests else 1.0
        scores += [calibrated(each, top), *(score for output, score in each.calibration if output <= top)]
    return max(scores)


def out_of_reach(bundle: Bundle, thresholds: Thresholds) -> dict[str, str]:
    """The thresholds that the bundle's score cannot reach, by name, each with a sentence that says so."""
    cause = f"{bundle.version} scores {bundle.highest_score:.3g} at most, which is under its"
    found = {}
    if thresholds.floor > bundle.highest_score:
        found["floor"] = f"{cause} floor of {thresholds.floor:g}, so it can never alert"
    if bundle.highest_score < thresholds.critical < NEVER:
        found["critical"] = f"{cause} critical threshold of {thresholds.critical:g}"
    return found


def require_probabilities(bundle: Bundle) -> None:
    """Raises ModelError if the bundle's score is plainly no probability of failure."""
    for partition in bundle.partitions:
        if wrong := [score for _, score in partition.calibration if not 0 <= score <= 1]:
            raise ModelError(f"its calibration gives {wrong[0]:g}, which is no probability; train it again")
        for forest in () if partition.calibration else partition.forests:
            _require_probability(forest, bundle.features)


def _require_probability(forest: Forest, features: Sequence[Feature]) -> None:
    """Tries an uncalibrated forest on a sound drive and on a ruined one."""
    new = {each.signal: 100 if each.signal.endswith(_GAUGES) else 0 for each in features}
    sound = predict(forest, compute(features, [Sample(0, new)]))
    ruined = predict(forest, [0 if new[each.signal] else _RUINED for each in features])
    fix = "train a classifier (objective=binary) whose label is 1 for a drive that fails"
    for output in (sound, ruined) if forest.is_regression else ():
        if not -OVERSHOOT <= output <= 1 + OVERSHOOT:
            raise ModelError(f"it is a regression that gives {output:.3g}, which is no probability; {fix}")
    reads_errors = any(signal_of(each.signal) in ERROR_COUNTS for each in features)
    if reads_errors and sound >= _ALL_BUT_CERTAIN and ruined < sound:
        raise ModelError(
            f"it gives {sound:.3g} for a drive without errors and {ruined:.3g} for a ruined one, "
            f"which is no probability of failure; {fix}"
        )
