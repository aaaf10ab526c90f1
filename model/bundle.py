"""A bundle: the forests for one kind of drive, and all that turns their output into a score."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from driveagent.collector.reading import Identity
from driveagent.collector.signals import ERROR_COUNTS, Signals
from driveagent.model.features import Feature, compute, signal_of
from driveagent.model.history import WINDOW_DAYS, History
from driveagent.model.trees import Forest, contributions, predict
from driveagent.model.verdict import FAILURE, LOST_DATA

# Points (x, y) with rising x, joined by straight lines and level beyond the ends.
Curve = Sequence[tuple[float, float]]

NVME_EQUIVALENTS = {"reported_uncorrectable": "media_errors"}
RECENT_DAYS = 30
# Age and workload, which every drive has.
USAGE = frozenset(
    (
        "power_on_hours",
        "power_cycles",
        "head_flying_hours",
        "load_cycles",
        "written_bytes",
        "read_bytes",
        "temperature_celsius",
        "io_per_second",
        "read_bytes_per_second",
        "written_bytes_per_second",
        "space_used_percent",
        "memory_used_percent",
    )
)


class Thresholds(NamedTuple):
    """The limits that turn a score into a level."""

    # The percentage of drives that the daily sort may flag.
    p: float
    floor: float
    critical: float


class Partition(NamedTuple):
    """An ensemble for drives of at least this age. Its forests' outputs are averaged, then calibrated."""

    from_hours: float
    forests: tuple[Forest, ...]
    calibration: Curve = ()


class Bundle(NamedTuple):
    """A trained model for one kind of drive, with its features and thresholds."""

    version: str
    features: tuple[Feature, ...]
    thresholds: Thresholds
    # Youngest first.
    partitions: tuple[Partition, ...]
    # A drive's age is the first of these signals that it has.
    age_signals: tuple[str, ...] = ()
    # The score at each top percentage of a working fleet. Without it there is nothing to sort against.
    reference: Curve = ()
    # The kind and protocols that it was measured on. A bare file states none, and counts as validated.
    kind: str | None = None
    protocols: tuple[str, ...] = ()
    # Whether the forests' output is (1 - health degree) / 2.
    has_health_degree: bool = False
    predicts: str = FAILURE
    # Whether a test has shown that it catches as many failures as the stand-in rules do.
    replaces_rules: bool = False
    # No drive can score more.
    highest_score: float = 1.0


def chosen_thresholds(
    bundle: Bundle,
    p: float | None = None,
    floor: float | None = None,
    critical: float | None = None,
    loss_floor: float | None = None,
) -> Thresholds:
    """The bundle's thresholds, overridden by those that the user has set.

    `floor` and `critical` are risks of failure, so they do not apply to a score for lost data.
    """
    given = {"floor": loss_floor} if bundle.predicts == LOST_DATA else {"floor": floor, "critical": critical}
    given["p"] = p
    return bundle.thresholds._replace(**{name: value for name, value in given.items() if value is not None})


def symptoms(bundle: Bundle) -> list[Feature] | None:
    """The features of which one must be above 0 for the score to raise an alert, or None if none need be.

    A score for lost data needs an error count that grows, and a disk's risk more than age and workload.
    """
    signals = {feature.signal for feature in bundle.features}
    if bundle.predicts == LOST_DATA:
        return [Feature(signal, "delta", RECENT_DAYS) for signal in sorted(signals & ERROR_COUNTS)]
    # A network has no forests, and only ranks.
    if bundle.kind == "hdd" and bundle.partitions[0].forests:
        return [Feature(name, "max", WINDOW_DAYS) for name in sorted(signals) if signal_of(name) not in USAGE]
    return None


def interpolate(curve: Curve, x: float) -> float:
    """The curve's value at `x`: linear between its points, and constant beyond its ends."""
    index = bisect_left(curve, (x,))
    if index == len(curve):
        return curve[-1][1]
    if index == 0 or curve[index][0] == x:
        return curve[index][1]
    (x0, y0), (x1, y1) = curve[index - 1], curve[index]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


def adapted(bundle: Bundle, kind: str) -> Bundle:
    """The bundle for use on this kind of drive. For NVMe, a SATA SSD bundle reads the equivalent signals."""
    if (bundle.kind, kind) != ("ssd", "nvme"):
        return bundle
    features = (
        each._replace(signal=NVME_EQUIVALENTS.get(each.signal, each.signal)) for each in bundle.features
    )
    return bundle._replace(features=tuple(features))


def is_validated(bundle: Bundle, identity: Identity) -> bool:
    """Whether the bundle's score is a risk of failure that was measured on such drives."""
    if bundle.kind is None:
        return True
    if bundle.predicts != FAILURE:
        return False
    return identity.kind == bundle.kind and identity.protocol in (None, *bundle.protocols)


def does_rules_job(bundle: Bundle | None, identity: Identity) -> bool:
    """Whether the bundle is known to do the stand-in rules' job on such a drive, with its present floor."""
    if bundle is None or not bundle.replaces_rules:
        return False
    return is_validated(bundle, identity) and bundle.thresholds.floor <= bundle.highest_score


def score(bundle: Bundle, history: History) -> float | None:
    """The bundle's calibrated score for a drive. None if the current reading has none of its signals."""
    current = history[-1].signals
    if not any(feature.signal in current for feature in bundle.features):
        return None
    partition = _partition_for_age(bundle, current)
    return calibrated(partition, _output(partition, compute(bundle.features, history)))


def calibrated(partition: Partition, output: float) -> float:
    """The score for the forests' output. It is from 0 to 1, which a regression can overshoot."""
    return interpolate(partition.calibration, output) if partition.calibration else min(max(output, 0.0), 1.0)


def health_degree(bundle: Bundle, history: History) -> float | None:
    """The drive's health from 1 (sound) to -1 (about to fail), if the bundle gives one."""
    if not bundle.has_health_degree:
        return None
    return 1 - 2 * _output(_partition_for_age(bundle, history[-1].signals), compute(bundle.features, history))


def _output(partition: Partition, row: Sequence[float]) -> float:
    """The mean output of the partition's forests, before calibration."""
    return sum(predict(forest, row) for forest in partition.forests) / len(partition.forests)


def drivers(bundle: Bundle, history: History) -> list[str]:
    """The signals that raised the score, strongest first, without those that hardly mattered."""
    row = compute(bundle.features, history)
    moved: dict[str, float] = defaultdict(float)
    for forest in _partition_for_age(bundle, history[-1].signals).forests:
        # A forest that adds next to nothing to the average explains next to nothing.
        share = abs(predict(forest, row))
        for feature, amount in zip(bundle.features, contributions(forest, row)):
            moved[feature.signal] += amount * share
    least = max(0.0, *moved.values()) / 10
    return sorted((signal for signal in moved if moved[signal] > least), key=moved.__getitem__, reverse=True)


def _partition_for_age(bundle: Bundle, signals: Signals) -> Partition:
    """The bundle's partition that covers the drive's age."""
    age = next((signals[name] for name in bundle.age_signals if name in signals), 0)
    return next(
        (each for each in reversed(bundle.partitions) if age >= each.from_hours), bundle.partitions[0]
    )
