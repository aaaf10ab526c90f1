"""Fills the templates. Jinja escapes every value, and no template says otherwise."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from driveagent.collector.signals import KINDS, SIGNALS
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
from driveagent.server.web.cookies import RESULT, Result, pass_on, result_in, set_cookie
from driveagent.server.web.parameters import query_of
from driveagent.server.web.sub_path import address_of, root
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
    KINDS=KINDS, LEVELS=LEVELS, version=__version__, plural=plural, quantity=quantity, short_name=short_name
)
_TEMPLATES.filters.update(
    capacity=capacity,
    date=date_of,
    percentage=percentage,
    advice=lambda drive: advice(drive.health.level, drive.health.alarming_reasons),
    age=_age,
    alert_advice=lambda alert: advice(alert.level, alert.reasons),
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


def own_address(request: Request, address: str | None) -> str:
    """The address if it is a page of this site, under any sub-path, and else the first page's."""
    start = root(request)
    if address is None or not re.fullmatch(r"/(?![/\\])[!-\[\]-~]*", address):
        return f"{start}/"
    return address if address.startswith(f"{start}/") else start + address


def go_to(request: Request, address: str | None, result: Result | None = None) -> Response:
    """A redirect to a page of this site, which then shows the result."""
    response = RedirectResponse(own_address(request, address), 303)
    if result:
        pass_on(request, response, result)
    return response


def _link(request: Request, path: str | None = None, **changes: Any) -> str:
    """This page's address, or its query on another path, with some parameters changed.

    A list gives a parameter several times, and None drops it.
    """
    dropped = ("offset", "select", *changes)
    query = [(key, value) for key, value in query_of(request) if value and key not in dropped]
    query += [(key, value) for key, value in changes.items() if value is not None]
    encoded = urlencode(query, doseq=True)
    return root(request) + (path or quote(request.scope["path"])) + (f"?{encoded}" if encoded else "")


def render(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    """The template as a page, with these values and those that every page has."""
    now, user = request.app.state.service.now(), getattr(request.state, "user", None)
    # The error page for a missing icon must not use up the result that a page is to show.
    result = result_in(request) if user else None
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
        root=root(request),
        link=partial(_link, request),
        result=result,
        ago=lambda moment: ago(moment, now) if moment < now + 60 else utc_time(moment),
        **values,
    )
    response = HTMLResponse(page, status)
    if result:
        set_cookie(request, response, RESULT, "", 0)
    return response
