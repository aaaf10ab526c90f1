"""Seeded random histories of drives, faults and commands. What is told is held against what happened."""

import json
import random
import re

import pytest

from driveagent.agent.alerts import actions
from driveagent.agent.alerts.notifications import queue_notifications
from driveagent.agent.cycle import run_cycle
from driveagent.agent.state import outbox, store
from driveagent.agent.state.mutes import WHOLE_HOST, save_mutes
from driveagent.agent.state.replacement import PLANNED_FOR
from driveagent.agent.tracking import ExtraPoll
from driveagent.collector.reading import Health, Identity, Poll, Reading
from driveagent.collector.reports.causes import NO_ANSWER
from driveagent.support.clock import DAY, HOUR
from tests.seeds import seeds

# Each fault's words in a message, and the polls for which it must last before it is news.
FAULTS = {
    "pending": ("pending sectors", 1),
    "failing": ("says the drive is failing", 1),
    "self-test": ("self-test failed", 1),
    "heat": ("temperature|too hot", 3),
    "dead": ("unreadable|lost at once|cannot watch", 3),
    "gone": ("missing|lost at once", 2),
}
LOSSES = {"dead", "gone"}


class Disk:
    def __init__(self, number):
        self.serial, self.path = f"DISK{number}7", f"/dev/sd{'abcdef'[number]}"
        self.faults, self.pending, self.polls = set(), 500, dict.fromkeys(FAULTS, 0)

    def reading(self):
        identity = Identity("M", self.serial, kind="hdd")
        if "dead" in self.faults:
            return Reading(self.path, "unreadable", identity, cause=NO_ANSWER.text, cause_code=NO_ANSWER.code)
        signals = {
            "pending_sectors": self.pending if "pending" in self.faults else 0,
            "temperature_celsius": 58 if "heat" in self.faults else 35,
            "temperature_limit_celsius": 55,
        }
        failure = "the long self-test failed" if "self-test" in self.faults else None
        return Reading(
            self.path,
            "active",
            identity,
            signals,
            Health("failing" not in self.faults, failed_self_test=failure),
        )

    def count_poll(self):
        """Returns the faults that have now lasted long enough. A lost disk shows only its loss."""
        showing = {"gone"} & self.faults or {"dead"} & self.faults or self.faults
        self.polls = {fault: self.polls[fault] + 1 if fault in showing else 0 for fault in FAULTS}
        return {fault for fault in showing if self.polls[fault] >= FAULTS[fault][1]}


def facts_in(message, disks):
    lines = [reason["text"] for reason in message["alert"]["reasons"]]
    return {
        (disk.serial, fault)
        for disk in disks
        for line in lines
        if disk.serial in line or disk.serial in message["title"]
        for fault, (words, _) in FAULTS.items()
        if re.search(words, line, re.IGNORECASE)
    }


def change_something(generator, desk, disks):
    disk, fault, dice = generator.choice(disks), generator.choice(list(FAULTS)), generator.random()
    alert = generator.choice([None, *desk.alerts.values()])
    if dice < 0.14:
        disk.faults ^= {fault}
    elif dice < 0.16:
        for each in generator.sample(disks, min(len(disks), 4)):
            each.faults.add(generator.choice(["heat", "gone"]) if fault not in ("heat", "gone") else fault)
    elif dice < 0.22:
        disk.faults.clear()
    elif dice < 0.25:
        disk.pending += generator.choice([1, 400])
    elif dice < 0.33 and alert:
        desk.ack(alert.id, "seen", generator.choice([None, 5]))
    elif dice < 0.35 and alert:
        actions.unacknowledge(desk.state, desk.config, alert, desk.now)
    elif dice < 0.36:
        desk.muted_until = desk.now + 4 * HOUR
        save_mutes(desk.state, {WHOLE_HOST: desk.muted_until})
    elif dice < 0.37 and "gone" in disk.faults and disk.polls["gone"] and len(disks) > 1:
        actions.forget(desk.state, desk.config, desk.drives[disk.serial], desk.now, "failed")
        disks.remove(disk)


def extra_polls(generator, desk, disks):
    """Up to three polls on events, half a minute apart, each of some of the disks."""
    for _ in range(generator.choice([0, 0, 1, 2, 3])):
        named = [disk for disk in disks if generator.random() < 0.6]
        present = [disk for disk in disks if "gone" not in disk.faults]
        read = [disk for disk in present if disk in named or desk.drives[disk.serial].absent_scans]
        concerned = {desk.drives[disk.serial].id for disk in named}
        extra = ExtraPoll(concerned, {disk.path for disk in present if disk not in read})
        desk.now += 30
        poll = Poll(tuple(disk.reading() for disk in read))
        outcome = run_cycle(desk.state, poll, desk.policy, desk.now, extra=extra)
        desk.drives = {drive.identity.serial: drive for drive in outcome.drives}
        queue_notifications(desk.state, desk.config, [*outcome.known, *outcome.drives], desk.now)
        while items := outbox.take(desk.state, "hook", desk.now, 1):
            outbox.remove(desk.state, [items[0].seq])
            yield json.loads(items[0].body)


@pytest.mark.parametrize("with_events", [False, True], ids=["hourly", "with events"])
@pytest.mark.parametrize("seed", seeds(12))
def test_every_worsening_is_told_once_and_every_alert_is_told_as_resolved(desk, seed, with_events):
    generator = random.Random(seed)
    disks = [Disk(number) for number in range(generator.randint(1, 6))]
    everyone, desk.muted_until = list(disks), 0
    # For each alert that its reader knows as open: what it has told, and when that last held.
    open_stories, resolved = {}, set()
    desk.poll(*(disk.reading() for disk in disks))

    for hour in range(330):
        if hour < 300:
            change_something(generator, desk, disks)
        for disk in disks if hour == 300 else ():
            disk.faults.clear()
        # What the operator acknowledged needs no message, and may return for its growth or its time.
        accepted = {alert.id: alert for alert in desk.alerts.values() if alert.acknowledgement}
        next_poll = desk.now + HOUR
        messages = list(extra_polls(generator, desk, disks)) if with_events else []
        readings = (disk.reading() for disk in disks if "gone" not in disk.faults)
        messages += desk.poll(*readings, hours=(next_poll - desk.now) / HOUR)
        current = {(disk.serial, fault) for disk in disks for fault in disk.count_poll()}

        for message in messages:
            alert = message["alert"]
            assert alert["id"] not in resolved
            if message["change"] == "resolved":
                del open_stories[alert["id"]]
                resolved.add(alert["id"])
                assert alert["resolution"][1:] in message["text"]
                assert not any(reason["text"] in message["text"] for reason in alert["reasons"])
                continue
            assert (message["change"] == "opened") == (alert["id"] not in open_stories)
            story = open_stories.setdefault(alert["id"], {})
            facts = {(*fact, alert["level"]) for fact in facts_in(message, everyone)}
            has_returned = "This alert has returned" in message["text"] and '"seen"' in message["text"]
            was_muted = desk.now - HOUR < desk.muted_until
            assert facts - story.keys() or has_returned or was_muted, f"told twice: {message['text']}"
            story.update(dict.fromkeys(facts, desk.now))

        # An alert that others take over ends with no all-clear.
        for each in store.open_alerts_and(desk.state, open_stories):
            if each.taken_over:
                assert desk.alerts
                del open_stories[each.id]
        for story in open_stories.values():
            for fact, time in list(story.items()):
                if fact[:2] in current:
                    story[fact] = desk.now
                elif desk.now - time >= DAY:
                    story[fact[0], fact[1], "over"] = story.pop(fact)
        known = {fact[:2] for story in open_stories.values() for fact in story}
        for alert in desk.alerts.values():
            if alert.id in accepted:
                seen = {
                    "title": alert.title,
                    "alert": {"reasons": [each._asdict() for each in accepted[alert.id].reasons]},
                }
                known |= facts_in(seen, everyone)
        # A disk that was told as missing, and is back but dead, has not got worse.
        known |= {(serial, "dead") for serial, fault in known if fault == "gone"}
        assert current <= known or desk.now < desk.muted_until, f"hour {hour}: not told"
        assert all(desk.drives[disk.serial].verdict.level != "ok" for disk in disks if disk.faults & LOSSES)

    assert resolved
    assert (open_stories, desk.alerts) == ({}, {})


@pytest.mark.parametrize("seed", seeds(4))
def test_a_planned_swap_pages_nobody_and_ends_labelled_or_watched_again(desk, seed):
    generator = random.Random(seed)
    disks = [Disk(number) for number in range(generator.randint(2, 6))]
    # By serial number: when each swap under way began. Then the labels that are due, and the successors.
    planned, labels, successors, damaged = {}, {}, {}, set()
    desk.poll(*(disk.reading() for disk in disks))

    for hour in range(260):
        disk, dice = generator.choice(disks), generator.random()
        drive = desk.drives[disk.serial]
        if dice < 0.1:
            disk.faults.add(fault := generator.choice(["pending", "failing", "heat"]))
            damaged.update([disk.serial] if fault != "heat" and "dead" not in disk.faults else ())
        elif dice < 0.2 and disk.serial not in planned:
            started = actions.with_swaps_started(desk.state, [drive], desk.now, None, None)
            actions.save_and_tell(desk.state, desk.config, started, desk.now)
            planned[disk.serial] = desk.now
        elif dice < 0.22 and disk.serial in planned and not disk.faults & LOSSES:
            actions.cancel_replacement(desk.state, desk.config, drive, desk.now)
            del planned[disk.serial]
        elif dice < 0.3 and disk.serial in planned and disk.serial != "DISK07":
            disk.faults.add("dead")
        elif dice < 0.4 and disk.serial in planned and disk.serial != "DISK07":
            labels[disk.serial] = "failed" if disk.serial in damaged else "retired"
            del planned[disk.serial]
            successors[f"NEW{hour}X"] = drive.id
            disk.serial, disk.faults = f"NEW{hour}X", set()
        messages = desk.poll(*(disk.reading() for disk in disks))

        for disk in disks:
            if desk.now - planned.get(disk.serial, desk.now) >= PLANNED_FOR:
                del planned[disk.serial]
                damaged.update([disk.serial] if "dead" in disk.faults else ())
            assert (desk.drives[disk.serial].replacement is not None) == (disk.serial in planned)
            assert desk.drives[disk.serial].replaces == successors.get(disk.serial)
        for message in messages:
            is_about_loss = re.search("missing|unreadable|lost at once", message["text"], re.IGNORECASE)
            has_expired = message["drive"] and message["drive"]["serial"] not in {*planned, *labels}
            assert not is_about_loss or has_expired, message["text"]
        assert {label.serial: label.outcome for label in store.load_labels(desk.state)} == labels
        assert {alert.drive_id for alert in desk.alerts.values()}.isdisjoint(successors.values())

    assert labels
