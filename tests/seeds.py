"""The seeds of a random test. The first quarter run with the quick tests, and the others with the slow."""

import os

import pytest


def seeds(count):
    """DRIVEAGENT_SEEDS gives another count."""
    every = range(int(os.environ.get("DRIVEAGENT_SEEDS", count)))
    return [pytest.param(seed, marks=[pytest.mark.slow] * (4 * seed >= count)) for seed in every]
