"""What deserves an alert. A cause that many drives share becomes one condition of the host."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from driveagent.agent.state.alert import WATCH, Alert
from driveagent.agent.state.drive import UNREADABLE_POLLS, Drive
from driveagent.collector.reading import SCAN_FAILED
from driveagent.collector.signals import Signals
from driveagent.model.news import BAD_BATCH, HOST, LOST_CODES
from driveagent.model.verdict import Level, Reason, is_alarming, worst
from driveagent.model.wording import plural
from driveagent.support.json_fields import NOTHING

# So many drives with the same trouble point at what they share: a fan, a controller, a delivery or ourselves.
MANY = 3
_SHARED_CAUSES = {
    "heat": "too hot: {}; check the cooling",
    "enclosure": "warning of the enclosure: {}; check its fans and power, not the drives",
    "firmware_defect": "on firmware with a known defect: {}",
}


class AlertCondition(NamedTuple):
    """What is wrong now with an alert's subject."""

    subject: str
    title: str
    level: Level
    reasons: tuple[Reason, ...]
    signals: Signals = NOTHING
    # The drives that a condition of the host stands for.
    drives: Sequence[Drive] = ()
    replace_first: str | None = None
    # A sentence of news that is not among the reasons.
    remark: str | None = None


class HostTrouble(NamedTuple):
    """Why the scan for drives fails, how many scans in a row have failed, and any mistake in the config."""

    scan_error: str | None = None
    failed_scans: int = 0
    config_error: str | None = None


def gather(
    drives: Collection[Drive],
    trouble: HostTrouble,
    bad_batches: Mapping[str, Sequence[Drive]],
    alerts: Mapping[str, Alert],
    with_watch: bool = False,
) -> Iterator[AlertCondition]:
    """The conditions that deserve an alert now, of the drives and of the host.

    `alerts` are the open ones. A drive stays with the alert that first named it, so nothing is told twice.
    """
    blinded = [drive for drive in drives if _is_blinded(drive, trouble)]
    others = [drive for drive in drives if not _is_blinded(drive, trouble)]
    unwatched = _unwatched(others, alerts)
    lost = _lost_together([drive for drive in others if drive not in unwatched], alerts)
    alarming = [drive for drive in drives if is_alarming(drive.verdict.level)]
    shared = {code: _sharing(code, alarming, alerts) for code in _SHARED_CAUSES}
    told_by_host: dict[str, set[str]] = defaultdict(set)
    for drive in (*blinded, *unwatched, *lost):
        told_by_host[drive.id].update(LOST_CODES)
    for code, group in shared.items():
        for drive in group:
            told_by_host[drive.id].add(code)

    for drive in drives:
        yield from _drive_conditions(drive, told_by_host[drive.id], with_watch)
    if trouble.scan_error and (blinded or trouble.failed_scans >= UNREADABLE_POLLS):
        yield _host_condition("smartctl", "warning", [f"no drive is being watched: {trouble.scan_error}"])
    if mistake := trouble.config_error:
        text = f"the config has a mistake ({mistake}), so the daemon goes on with its last good settings"
        yield _host_condition("config", "warning", [text])
    if unwatched:
        yield _host_condition("unwatched", "warning", _by_cause(unwatched), unwatched)
    if lost:
        level = worst("critical" if drive.state == "missing" else "warning" for drive in lost)
        text = (
            f"{_count(lost, 'was', 'were')} lost at once: {names(lost)}; check the controller and its cables"
        )
        yield _host_condition("drives_lost", level, [text], lost)
    for code, group in shared.items():
        if group:
            texts = [f"{_count(group, 'is', 'are')} {_SHARED_CAUSES[code].format(names(group))}"]
            if code == "firmware_defect":
                # Each defect once, as the drive that is nearest to it has it.
                oldest_last = sorted(group, key=lambda drive: drive.signals.get("power_on_hours", 0))
                texts += {
                    each.identity.firmware: _alarming_text(each, code) or "" for each in oldest_last
                }.values()
            yield _host_condition(code, "warning", texts, group)
    for kind, batch in bad_batches.items():
        risk = "shows raised risk" if len(batch) == 1 else "show raised risk together"
        text = f"{plural(len(batch), f'{kind} drive')} {risk}: {names(batch)}; suspect a bad batch"
        yield _host_condition(BAD_BATCH + kind, "warning", [text], batch)


def names(drives: Sequence[Drive]) -> str:
    """The drives as a list for a message, each by its name, serial number and path."""
    known = (list(filter(None, (drive.name, drive.identity.serial, drive.source))) for drive in drives)
    return ", ".join(f"{first} ({', '.join(others)})" if others else first for first, *others in known)


def _drive_conditions(
    drive: Drive, told_by_host: Collection[str], with_watch: bool
) -> Iterator[AlertCondition]:
    """A drive's own conditions, without the reasons that an alert on the host covers."""
    reasons = [reason for reason in drive.verdict.reasons if reason.code not in told_by_host]
    if alarming := tuple(reason for reason in reasons if is_alarming(reason.level)):
        level = worst(reason.level for reason in alarming)
        yield AlertCondition(drive.id, drive.title, level, alarming, drive.signals)
    if with_watch and (mild := tuple(reason for reason in reasons if reason.level == "watch")):
        yield AlertCondition(WATCH + drive.id, drive.title, "watch", mild, drive.signals)


def _is_blinded(drive: Drive, trouble: HostTrouble) -> bool:
    """Whether the drive is unreadable only because smartctl itself fails, and was readable before that."""
    was_lost = drive.failed_polls - trouble.failed_scans >= UNREADABLE_POLLS
    return drive.is_lost and drive.cause_code == SCAN_FAILED and not was_lost


def _unwatched(drives: Collection[Drive], alerts: Mapping[str, Alert]) -> list[Drive]:
    """The drives that our set-up keeps us from reading, or all of them where none has ever been read."""
    real = [drive for drive in drives if drive.state != "unsupported" or drive.is_unwatched]
    is_blind = all(drive.last_read is None and drive.state != "asleep" for drive in real)

    def is_unwatched(drive: Drive) -> bool:
        if drive.is_leaving or (drive.is_lost and _has_own_alert(drive, LOST_CODES, alerts)):
            return False
        if drive.is_unwatched:
            # A USB drive that visits a host with other drives shows in `status` alone.
            return is_blind or not drive.removable
        is_ours = drive.is_misconfigured or (is_blind and len(real) > 1)
        return is_ours and drive.state == "unreadable" and drive.failed_polls >= UNREADABLE_POLLS

    return list(filter(is_unwatched, real))


def _lost_together(drives: Collection[Drive], alerts: Mapping[str, Alert]) -> list[Drive]:
    """The drives that were lost in the same poll as several others, which points at their controller.

    Once any of them is back, those that stay away get alerts of their own.
    """
    lost = [drive for drive in drives if drive.is_lost and not _has_own_alert(drive, LOST_CODES, alerts)]
    named = alerts[HOST + "drives_lost"].drives if HOST + "drives_lost" in alerts else ()
    if any(drive.id in named and not drive.is_lost for drive in drives):
        named = ()
    together = Counter(drive.trouble_since for drive in lost)
    return [drive for drive in lost if together[drive.trouble_since] >= MANY or drive.id in named]


def _sharing(code: str, drives: Collection[Drive], alerts: Mapping[str, Alert]) -> list[Drive]:
    """The drives with an alarming reason of this code, if they are enough for one alert on the host."""
    group = [
        drive
        for drive in drives
        if _alarming_text(drive, code) and not _has_own_alert(drive, (code,), alerts)
    ]
    return group if len(group) >= MANY or HOST + code in alerts else []


def _alarming_text(drive: Drive, code: str) -> str | None:
    """The text of the drive's alarming reason with this code, if it has one."""
    return next(
        (each.text for each in drive.verdict.reasons if each.code == code and is_alarming(each.level)), None
    )


def _has_own_alert(drive: Drive, codes: Collection[str], alerts: Mapping[str, Alert]) -> bool:
    """Whether the drive has an open alert of its own for one of these codes."""
    return drive.id in alerts and any(reason.code in codes for reason in alerts[drive.id].reasons)


def _by_cause(drives: Sequence[Drive]) -> list[str]:
    """A sentence for each cause that keeps drives from being watched, which names those drives."""
    groups = defaultdict(list)
    for drive in drives:
        groups[drive.cause].append(drive)
    return [f"cannot watch {names(group)}: {cause}" for cause, group in groups.items()]


def _count(drives: Sequence[Drive], one: str, many: str) -> str:
    """The number of drives with its verb, such as "3 drives are"."""
    return f"{plural(len(drives), 'drive')} {one if len(drives) == 1 else many}"


def _host_condition(
    code: str, level: Level, texts: Sequence[str], drives: Sequence[Drive] = ()
) -> AlertCondition:
    """A condition of the host, with a reason for each text."""
    reasons = tuple(Reason(code, text, level) for text in texts)
    return AlertCondition(HOST + code, "this host", level, reasons, drives=drives)
