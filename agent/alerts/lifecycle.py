"""When an alert opens, escalates, returns and resolves, and how an acknowledgement keeps it quiet."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator

from driveagent.agent.alerts.conditions import AlertCondition, names
from driveagent.agent.state.alert import BATCH, REMARK, SMARTCTL, Acknowledgement, Alert, Evidence
from driveagent.collector.signals import ERROR_COUNTS, Signals
from driveagent.model.news import (
    DAMAGE,
    HOST,
    RESERVES,
    damage_growth,
    evidence_code,
    evidence_codes,
    worsening,
)
from driveagent.model.verdict import Reason, severity, worst
from driveagent.support.clock import DAY

# A rule's alert stays open for this long after its reasons are gone, so that what comes and goes within a
# day is one alert. The model's alerts have sat out their hold time by then.
HOLD_DOWN = DAY
# An operator who has fixed the set-up should hear so at once.
_RESOLVED_AT_ONCE = (SMARTCTL, f"{HOST}unwatched", f"{HOST}config", BATCH)


def step(
    alert: Alert | None, condition: AlertCondition, now: float, hold_time: float
) -> tuple[Alert, str | None]:
    """Opens or updates the alert for a condition. Returns the alert, and the kind of news, if any."""
    subject, title, level, reasons = condition[:4]
    before = alert or Alert(os.urandom(6).hex(), subject, title, level, reasons, now, evidence=())
    known = _known_evidence(before, now, hold_down(hold_time))
    updated = before._replace(
        title=title,
        level=level,
        reasons=reasons,
        last_critical=now if level == "critical" else before.last_critical,
        drive_count=max(before.drive_count, len(condition.drives)),
        drives=tuple(dict.fromkeys((*before.drives, *(drive.id for drive in condition.drives)))),
        evidence=_merged_evidence(known, reasons, now),
        cleared=None,
        replace_first=condition.replace_first,
    )
    if alert is None:
        return updated, "opened"

    # A level that wavers between the two escalates once, unless it was calm for a whole hold time.
    was_calm = alert.last_critical is None or now - alert.last_critical > hold_time
    accepted = alert.acknowledgement
    has_risen = (level == "critical" and alert.level != "critical" and was_calm) or (
        accepted is not None and severity(level) > severity(accepted.level)
    )
    remarks = [
        *filter(None, [condition.remark]),
        *_new_drives(alert, condition),
        *(_causes_to_end(accepted, condition.signals, now) if accepted else ()),
    ]
    news = [*_new_evidence(alert, known, reasons), *(Reason(REMARK, text, level) for text in remarks)]
    if has_risen or news:
        renewed = updated._replace(
            revision=alert.revision + 1,
            news=tuple(news),
            acknowledgement=None,
            ended_acknowledgement=accepted,
        )
        return renewed, worsening(has_risen=has_risen and was_calm, was_acknowledged=accepted is not None)

    # The model's reasons that nobody was told of are still news when a rule finds them.
    told = [reason for reason in reasons if not reason.predicted or evidence_code(reason.code) in known]
    return updated._replace(
        evidence=_merged_evidence(known, told, now),
        acknowledgement=accepted and _with_best_counts(accepted, condition.signals),
    ), None


def hold_down(hold_time: float) -> float:
    """How long an alert stays open after its reasons are gone."""
    return min(HOLD_DOWN, hold_time)


def clear(alert: Alert, now: float, hold_time: float) -> tuple[Alert, bool]:
    """Notes that an open alert's reasons are gone. Returns the alert, and whether to resolve it now."""
    cleared = now if alert.cleared is None else min(alert.cleared, now)
    is_held = not alert.subject.startswith(_RESOLVED_AT_ONCE) and not all(
        reason.predicted for reason in alert.reasons
    )
    return alert._replace(cleared=cleared), not is_held or now - cleared >= hold_down(hold_time)


def acknowledge(
    alert: Alert,
    signals: Signals,
    now: float,
    note: str | None,
    until: float | None = None,
    by: str | None = None,
) -> Alert:
    """The alert with an acknowledgement, which records the damage that the operator has accepted."""
    damage = {name: signals[name] for name in (*DAMAGE, *RESERVES) if name in signals}
    codes = tuple(reason.code for reason in alert.reasons)
    return alert._replace(acknowledgement=Acknowledgement(now, alert.level, codes, damage, note, until, by))


def _known_evidence(alert: Alert, now: float, hold: float) -> dict[str, Evidence]:
    """The findings that people have been told of, by code.

    Heat or a loss that has been over for longer than `hold` seconds is left out, so it is news if it returns.
    """
    evidence = _merged_evidence({}, alert.reasons, now) if alert.evidence is None else alert.evidence
    current = evidence_codes(alert.reasons)
    return {
        each.code: each for each in evidence if each.code in current | ERROR_COUNTS or now - each.time <= hold
    }


def _merged_evidence(
    known: dict[str, Evidence], reasons: Iterable[Reason], now: float
) -> tuple[Evidence, ...]:
    """The known findings together with these reasons, each at the worst level that it has had."""
    joined = dict(known)
    for reason in reasons:
        code = evidence_code(reason.code)
        joined[code] = Evidence(
            code, worst([reason.level, joined[code].level if code in joined else "ok"]), now
        )
    return tuple(joined.values())


def _new_evidence(alert: Alert, known: dict[str, Evidence], reasons: Iterable[Reason]) -> Iterator[Reason]:
    """The reasons that people have not been told of, or only at a lower level."""
    accepted = alert.acknowledgement
    for reason in reasons:
        told = known.get(evidence_code(reason.code))
        # The model's reasons reshuffle with no news behind them, and accepted damage is judged by its growth.
        is_accepted = accepted and reason.code in DAMAGE and accepted.damage.get(reason.code)
        if not (reason.predicted or is_accepted) and (
            not told or severity(reason.level) > severity(told.level)
        ):
            yield reason


def _new_drives(alert: Alert, condition: AlertCondition) -> Iterator[str]:
    """A sentence that names the drives that have joined a shared alert, as they get none of their own."""
    if alert.subject.startswith(BATCH):
        return  # A suspect that gets worse has an alert of its own.
    joined = [drive for drive in condition.drives if drive.id not in alert.drives]
    # 0.1.0 kept only their number.
    if joined and (alert.drives or len(condition.drives) > alert.drive_count):
        yield f"it now also affects {names(joined)}"


def _causes_to_end(accepted: Acknowledgement, signals: Signals, now: float) -> Iterator[str]:
    """A sentence for each cause to end an acknowledgement: more damage, or the end of its time."""
    yield from damage_growth(accepted.damage, signals)
    if accepted.until is not None and now >= accepted.until:
        yield "the time for which it was acknowledged is over"


def _with_best_counts(accepted: Acknowledgement, signals: Signals) -> Acknowledgement:
    """The acknowledgement with each counter's best value since, so that a reset hides no later growth."""
    best = {
        name: (max if name in RESERVES else min)(accepted.damage.get(name, signals[name]), signals[name])
        for name in (*DAMAGE, *RESERVES)
        if name in signals
    }
    return accepted._replace(damage={**accepted.damage, **best})
