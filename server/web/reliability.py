"""The stored reliability figures, as a page and in the API."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from fastapi import APIRouter, Depends, Request, Response
from pydantic import BaseModel, Field

from driveagent.server.jobs import reliability
from driveagent.server.web.access import TheService, reader
from driveagent.server.web.charts import HEIGHT, STRIPS, WIDTH, Strip
from driveagent.server.web.rendering import render
from driveagent.server.web.responses import Json
from driveagent.support.clock import timestamp
from driveagent.support.json_fields import Document

MOST_MODELS = 50
# So many places of each factor are shown unless more stand out, or the user asks for all.
FEWEST_PLACES = 5

router = APIRouter(dependencies=[Depends(reader)])


class Reliability(BaseModel):
    computed: str | None = Field(
        description="null until a drive is marked as failed and the daily job has run."
    )
    problem: str | None = Field(description="Why the last attempt gave nothing. Earlier figures stay.")
    fleets: list[dict[str, Any]] = Field(
        description="By kind, as `fleet` in `driveagent-train reliability --json`, and with `swaps`."
    )


class Curve(NamedTuple):
    """A survival curve's SVG paths."""

    line: str
    band: str
    strips: list[Strip]


@router.get(
    "/api/v1/reliability",
    response_model=Reliability,
    tags=["fleet"],
    summary="Failure rates by model, age, place and symptom, survival, and the time to a swap",
)
def get_reliability(service: TheService) -> Response:
    """Returns the stored reliability figures."""
    with service.engine.connect() as connection:
        stored = reliability.stored(connection)
    return Json({**stored._asdict(), "computed": timestamp(stored.computed)})


@router.get("/reliability", include_in_schema=False)
def reliability_page(
    request: Request, service: TheService, kind: str = "", model: str | None = None, every: str = ""
) -> Response:
    """Shows the figures of one kind of drive. `every` names the factor whose whole list is wanted."""
    with service.engine.connect() as connection:
        stored = reliability.stored(connection)
        is_awaited = stored.computed is None and reliability.has_failures(connection)
    fleet = next((each for each in stored.fleets if each["kind"] == kind), next(iter(stored.fleets), None))
    rates = fleet and fleet["failure_rates"]
    models = rates["by_model"] if rates else []
    # Figures that an earlier release stored lack these keys.
    fleet = fleet and {"factors": [], "swaps": None, "returns": None, **fleet}
    return render(
        request,
        "reliability",
        stored=stored,
        is_awaited=is_awaited,
        fleet=fleet,
        models=models[:MOST_MODELS],
        chosen=next((each for each in models if each["model"] == model), None),
        places_of=lambda factor: factor["places"][
            : None if factor["name"] == every else max(factor["standing_out"], FEWEST_PLACES)
        ],
        share=_share,
        scale_of=_scale,
        curve_of=_curve,
    )


def _share(value: float) -> str:
    """A share as a percentage."""
    return f"{value:.2%}" if value < 0.1 else f"{value:,.0%}"


def _scale(rates: Iterable[Document]) -> float:
    """The rate at which the bars end. It ignores groups with so little service that they would dwarf the
    rest.
    """
    known = [(each["drive_years"], each["annual"]["high"]) for each in rates if each["annual"]]
    most = max((years for years, _ in known), default=0)
    return float(max((high for years, high in known if years >= most / 100), default=1))


def _curve(steps: Sequence[Document]) -> Curve:
    """The line, the confidence band and the pointer's strips for a survival curve's daily steps."""
    width = WIDTH / len(steps)

    def corners(bound: str) -> list[str]:
        heights = (round(HEIGHT * (1 - step["surviving"][bound]), 1) for step in steps)
        return [f"{(day + side) * width:.1f},{y}" for day, y in enumerate(heights) for side in (0, 1)]

    stride = len(steps) // STRIPS + 1
    strips = [
        Strip(
            round(day * width, 1),
            round(min(stride, len(steps) - day) * width, 1),
            f"day {day}: {_share(steps[day]['surviving']['value'])}, {steps[day]['at_risk']:,} under watch",
        )
        for day in range(0, len(steps), stride)
    ]
    return Curve(
        "M" + " ".join(corners("value")), f"M{' '.join(corners('high') + corners('low')[::-1])}Z", strips
    )
