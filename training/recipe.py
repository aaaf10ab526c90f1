"""All that decides what a training run gives, with the defaults for each kind of drive."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

from driveagent.model.bundle import Thresholds
from driveagent.model.features import Feature
from driveagent.model.verdict import FAILURE, LOST_DATA
from driveagent.training.data import lost_data
from driveagent.training.data.feature_sets import ERROR_COUNTERS, expand
from driveagent.training.data.follow_up import HORIZON_DAYS


@dataclass(frozen=True)
class Recipe:
    """All the settings of a training run."""

    kind: str
    # Names of feature sets or of features.
    features: tuple[str, ...]
    # For a second, small forest, which ranks the drives whose error counters say nothing.
    background: tuple[str, ...] = ()
    label: str = FAILURE
    method: str = "boosting"
    trees: int = 150
    leaves: int = 12
    # The fewest rows in a leaf, and how hard its value is pulled toward 0 (LightGBM's lambda_l2).
    # One drive gives up to 30 failing rows that are much alike, so a leaf must hold several drives.
    leaf_rows: int = 100
    shrinkage: float = 50.0
    # Of the under-sampled ensemble.
    members: int = 5
    # Keep only so many features, by the rank-sum test.
    select: int | None = None
    # Fit young and old drives apart, at this age in hours.
    split_age: float | None = None
    # The days before a failure that are learnt as failing: from the look-ahead to the window.
    look_ahead: int = 1
    failure_window: int = HORIZON_DAYS
    # The failing days' share of all weight, and a further factor on the healthy days.
    failed_share: float | None = None
    false_alarm_weight: float = 1.0
    # The fleet's true annual failure rate in percent, for data that holds too many failed drives.
    annual_failure_rate: float | None = None
    # Only the days from this date say what an output means as a risk.
    calibrate_from: date | None = None
    # Also learn from shortened histories and from readings with attributes left out.
    augment: bool = True
    sample_rows: int = 600_000
    seed: int = 0
    p: float = 2.0
    floor: float = 0.03
    critical: float = 0.25
    # Turn the stand-in rules off. The trainer allows it only if a large test shows that nothing is lost.
    replace_rules: bool = False

    @property
    def thresholds(self) -> Thresholds:
        return Thresholds(self.p, self.floor, self.critical)

    @property
    def all_features(self) -> tuple[Feature, ...]:
        return expand(self.features + self.background)

    @property
    def age_signals(self) -> tuple[str, ...]:
        """The signals that give a drive's age, the preferred one first."""
        return ("head_flying_hours", "power_on_hours") if self.kind == "hdd" else ("power_on_hours",)

    @property
    def signals(self) -> set[str]:
        """The signals that training with this recipe reads."""
        own = (feature.signal for feature in self.all_features)
        return {*own, *self.age_signals, *ERROR_COUNTERS, *lost_data.SIGNALS}


DEFAULTS = {
    "hdd": Recipe("hdd", ("counts", "disk-growth", "age"), background=("age", "workload")),
    # Growth alone, as what an old count means differs from one flash vendor to the next.
    "ssd": Recipe("ssd", ("flash-growth",), trees=60, leaves=4, floor=0.01),
    "nvme": Recipe("nvme", ("counts", "flash-growth", "endurance", "differences"), trees=100, leaves=8),
}
# Losses are few, so the trees are small. No score reaches 1, so none is critical.
LOST_DATA_DEFAULT = Recipe(
    "ssd",
    ("loss",),
    label=LOST_DATA,
    trees=60,
    leaves=4,
    leaf_rows=20,
    shrinkage=10.0,
    failure_window=lost_data.LOSS_HORIZON_DAYS,
    augment=False,
    floor=0.03,
    critical=1.0,
)
# Pinciroli et al.: infant failures of flash end at 90 days, and disks change at 40,000 head-flying hours.
USUAL_SPLIT_AGES = {"hdd": 40_000.0, "ssd": 90 * 24.0, "nvme": 90 * 24.0}
