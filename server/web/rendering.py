"""Fills the templates. Jinja escapes every value, and no template says otherwise."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from driveagent.collector.signals import SIGNALS
from driveagent.collector.topology.arrays.membership import describe
from driveagent.model.advice import advice, sentence
from driveagent.model.verdict import LEVELS
from driveagent.model.wording import capacity, loss_rank, percentage, plural, quantity, risk_text
from driveagent.server.core import arrays
from driveagent.server.core.drive import short_name
from driveagent.server.core.older_agents import known_orders
from driveagent.server.fleet import activity, orders
from driveagent.server.fleet.host_health import skew_in_words, warnings_on
from driveagent.server.notify.messages import reasons_to_show
from driveagent.server.web.access import csrf_token
from driveagent.support import __version__
from driveagent.support.clock import ago, date_of, utc_time
from driveagent.support.yaml_settings import format_duration


def _signal_label(name: str) -> str:
    """A signal's name for people."""
    return SIGNALS[name].label if name in SIGNALS else name


def _age(hours: float) -> str:
    """Power-on hours as years or days."""
    return f"{hours / 8766:.1f} y" if hours >= 8766 else f"{hours / 24:.0f} d"


_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(
    LEVELS=LEVELS, version=__version__, plural=plural, quantity=quantity, short_name=short_name
)
_TEMPLATES.filters.update(
    capacity=capacity,
    date=date_of,
    percentage=percentage,
    advice=lambda drive: advice(drive.health.level, drive.health.alarming_reasons),
    age=_age,
    array_title=arrays.title_of,
    consequence=arrays.CONSEQUENCE_WORDS.get,
    describe=describe,
    host_page=lambda host_id: f"/hosts/{quote(host_id, safe='')}",
    known_orders=known_orders,
    order_title=orders.title_of,
    duration=format_duration,
    risk=risk_text,
    loss_rank=loss_rank,
    reasons=reasons_to_show,
    sentence=lambda words: sentence(words.removesuffix(".")),
    skew=skew_in_words,
    what=activity.what_of,
    who=activity.who_of,
    signal_label=_signal_label,
    thousands="{:,}".format,
    utc=utc_time,
)


def address_of(request: Request) -> str:
    """The request's path and query."""
    query = request.scope["query_string"].decode(errors="replace")
    return quote(request.scope["path"]) + (f"?{query}" if query else "")


def render(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    """The template as a page, with these values and those that every page has."""
    now, user = request.app.state.service.now(), getattr(request.state, "user", None)

    def link(path: str | None = None, **changes: Any) -> str:
        """This page's address, or its query on another path, with some parameters changed."""
        url = request.url.remove_query_params(["offset", "select"]).include_query_params(**changes)
        return (path or quote(request.scope["path"])) + (f"?{url.query}" if url.query else "")

    page = _TEMPLATES.get_template(f"{template}.html").render(
        user=user,
        may_act=user is not None and user.role == "operator",
        is_vouched=hasattr(request.state, "form_key"),
        selects_all=request.query_params.get("select") == "all",
        now=now,
        warnings_on=lambda host: list(warnings_on(host, now)),
        csrf=csrf_token(request),
        path=request.scope["path"],
        here=re.sub(r"[?&]select=all$", "", address_of(request)),
        link=link,
        ago=lambda moment: ago(moment, now) if moment < now + 60 else utc_time(moment),
        **values,
    )
    return HTMLResponse(page, status)
