import polars as pl
import pytest

from driveagent.training.reliability.patterns import Pattern
from driveagent.training.reliability.time_to_failure import _pattern_figures
from driveagent.training.statistics import Estimate


@pytest.mark.parametrize(("drives", "median"), [(5, None), (6, Estimate(3.5, 1, 6))])
def test_too_few_drives_for_an_interval_give_no_median(drives, median):
    counts = pl.DataFrame({"days": range(1, drives + 1)}).with_columns(
        healthy=False, match=True, at_once=False, len=1
    )
    assert _pattern_figures(Pattern(conditions=(), frequency=1), counts).median_days == median
