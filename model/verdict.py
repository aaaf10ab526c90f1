"""Levels, and the reasons for them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

# Mildest first. Any evidence at all, even good, replaces `unknown`.
LEVELS = ("unknown", "ok", "watch", "warning", "critical")
severity = LEVELS.index


def worst(levels: Iterable[str]) -> str:
    return max(levels, key=severity, default="unknown")


def is_alarming(level: str) -> bool:
    return level in ("warning", "critical")


class Reason(NamedTuple):
    code: str
    text: str
    level: str
    # From the model, where the others are hard evidence.
    predicted: bool = False


class Verdict(NamedTuple):
    level: str = "unknown"
    # Worst first.
    reasons: tuple[Reason, ...] = ()
    # The model's output, and the version of the bundle that gave it.
    score: float | None = None
    bundle: str | None = None
    # False where the bundle was never measured on this kind of drive. Its score is then no probability.
    validated: bool = True
    # When the wear will reach 100% at its recent pace, in Unix time.
    wear_out: float | None = None
    # Where the bundle gives one: 1 for a sound drive, and the nearer to -1, the nearer its failure.
    health_degree: float | None = None

    @property
    def risk(self) -> float | None:
        return self.score if self.validated else None
