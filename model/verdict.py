"""Levels, and the reasons for them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

Level = Literal["unknown", "ok", "watch", "warning", "critical"]
# What is at fault: the drive, or something that a new drive would not fix.
Culprit = Literal["drive", "heat", "enclosure", "link", "firmware", "lock"]

# Mildest first. Any evidence at all, even good, replaces `unknown`.
LEVELS: tuple[Level, ...] = ("unknown", "ok", "watch", "warning", "critical")
severity = LEVELS.index


# What a bundle's score is about.
FAILURE, LOST_DATA = "failure", "lost_data"


def worst(levels: Iterable[Level]) -> Level:
    """The most severe of the levels, or `unknown` where there is none."""
    return max(levels, key=severity, default="unknown")


def is_alarming(level: str) -> bool:
    """Whether the level raises an alert."""
    return level in ("warning", "critical")


# The reasons that a new drive would not fix, by code, with what is at fault instead.
CULPRITS: dict[str, Culprit] = {
    "heat": "heat",
    "temperature_jump": "heat",
    "enclosure": "enclosure",
    "link": "link",
    "kernel_io_errors": "link",
    "kernel_timeouts": "link",
    "kernel_resets": "link",
    "array_checksums": "link",
    "firmware_defect": "firmware",
    "locked": "lock",
}


class Reason(NamedTuple):
    """One finding about a drive or a host, with the level that it calls for."""

    code: str
    text: str
    level: Level
    # From the model, where the others are hard evidence.
    predicted: bool = False

    @property
    def culprit(self) -> Culprit:
        """What this finding blames."""
        return CULPRITS.get(self.code, "drive")


def main_culprit(reasons: Iterable[Reason]) -> Culprit:
    """What the most severe reason blames. Between equally severe reasons, the drive comes first."""
    worst_first = sorted(reasons, key=lambda reason: (-severity(reason.level), reason.culprit != "drive"))
    return worst_first[0].culprit if worst_first else "drive"


class Verdict(NamedTuple):
    """A drive's level, with its reasons and the model's score."""

    level: Level = "unknown"
    # The gravest first.
    reasons: tuple[Reason, ...] = ()
    # The model's output, and the version of the bundle that gave it.
    score: float | None = None
    bundle: str | None = None
    # False where the score is no probability of failure: the bundle predicts something else, or was never
    # measured on this kind of drive.
    validated: bool = True
    # When the wear will reach 100% at its recent pace, in Unix time.
    wear_out: float | None = None
    # Where the bundle gives one: 1 for a sound drive, and the nearer to -1, the nearer its failure.
    health_degree: float | None = None
    predicts: str = FAILURE
    # For lost data: the score is among this top percentage of the bundle's reference fleet.
    top_percent: float | None = None

    @property
    def risk(self) -> float | None:
        """The probability of failure within 30 days, or None where the score is no such probability."""
        return self.score if self.validated else None

    @property
    def telling_risk(self) -> float | None:
        """The risk to show to people.

        It is None where only a rule makes the drive critical, as the model's low risk would then mislead.
        """
        critical = [reason for reason in self.reasons if reason.level == "critical"]
        return None if critical and not any(reason.predicted for reason in critical) else self.risk
