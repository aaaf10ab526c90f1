"""The failure rates by place and the drives that came back, in words and tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from driveagent.support.terminal import shorten
from driveagent.training.reliability.places import Factor
from driveagent.training.reliability.repairs import Returns
from driveagent.training.reliability.sections import Section
from driveagent.training.text_tables import decimal, percent

# Limits for the text and the page. The JSON has more rows.
FEWEST_PLACES, MOST_DRIVES = 5, 20
NAME_WIDTH = 60
_METHOD = (
    "Expected failures are those of the same models at the same ages in the whole fleet. The ratio's "
    "interval allows for the number of places compared. A * marks one that fails more than chance explains."
)


def place_sections(factors: Sequence[Factor]) -> Iterator[Section]:
    """A section for each factor, with the places that stand out, and else those with the highest rates."""
    for factor in factors:
        rows = [
            (
                f"{'*' if each.stands_out else ' '} {shorten(each.name, NAME_WIDTH)}",
                percent(each.annual),
                f"{each.failures:,}",
                f"{each.expected:,.2f}",
                decimal(each.ratio, 1),
            )
            for each in factor.places[: max(factor.standing_out, FEWEST_PLACES)]
        ]
        text = [_METHOD] if factor is factors[0] else []
        text.append(f"Standing out: {factor.standing_out or 'none'} of {factor.compared:,}.")
        header = ("", "annual rate", "failures", "expected", "ratio")
        yield Section(f"by_{factor.name}", f"Annualised failure rate by {factor.name}", text, [header, *rows])


def return_section(returns: Returns) -> Section:
    """The section on the drives that were read again after their failure."""
    shares = [f"{percent(each.share)} within {each.days} days" for each in returns.within if each.share]
    text = [f"Read again after the failure: {returns.came_back:,} of {returns.left:,}."]
    text += [f"Back: {', '.join(shares)}."] if shares else []
    rows = [
        (shorten(each.drive, NAME_WIDTH), each.left, each.back, "yes" if each.in_service else "no")
        for each in returns.drives[:MOST_DRIVES]
    ]
    return Section("returns", "Drives that came back", text, [("", "failed", "back", "in service"), *rows])
