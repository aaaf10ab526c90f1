"""Urgency by consequence, what `replace` refuses, and a swap from the alert to the report."""

import re
from html import unescape

import pytest

from driveagent.collector.reading import Health
from simulator.drives import Drive, at
from simulator.topology import SHELF_ID
from tests.agent.topology.layouts import synced


def titles(messages):
    return [message["title"].partition(":")[0] for message in messages]


def test_an_array_with_more_failing_members_than_it_can_lose_has_one_alert_that_says_which_goes_first(site):
    site.disks("abc")
    site.md("raid5", synced("abc"))
    site.change("sda", health=Health(True, dies_at_limit="die 3 is at the limit"))
    site.change(
        "sdc", signals={"pending_sectors": 0, "temperature_celsius": 70, "temperature_limit_celsius": 55}
    )
    told = [message for _ in range(4) for message in site.poll()]
    assert titles(told) == ["Plan a replacement", "Check the cooling"]

    site.fail("sdb")
    _, risk = site.poll()

    assert (risk["title"], risk["alert"]["level"]) == ("Array at risk: storage-07, md array md0", "critical")
    assert "Next: driveagentctl replace SERIAL-SDB\n" in risk["text"]
    assert (site.drives["sda"]["level"], site.poll()) == ("warning", [])
    assert site.ctl("replace", "SERIAL-SDB")[0] == 0

    site.pull("sdb")
    site.disk("sdb", "SERIAL-NEW")
    site.md("raid5", {**synced("abc"), "sdb": ("spare", 1)})
    assert [message["drive"]["serial"] for message in site.poll()] == ["SERIAL-SDB"]
    site.md("raid5", synced("abc"))
    assert [message["title"] for message in site.poll()] == [
        "Resolved: array at risk on storage-07, md array md0"
    ]


def test_an_array_that_fails_does_not_resolve_its_alert(site):
    site.disks("abc")
    site.md("raid5", synced("abc"))
    site.fail("sda", "sdb")
    assert "Array at risk" in titles(site.poll())

    site.md("raid5", {**synced("abc"), "sda": "faulty", "sdb": "faulty"})

    assert "Resolved" not in titles([*site.poll(), *site.poll(hours=48)])


def test_the_consequence_of_a_loss_follows_the_array(site):
    site.disks("abcdefg")
    site.md("raid6", synced("abc"))
    site.md("raid1", synced("de"), "md1")
    site.write({"proc/self/mounts": "/dev/sdf /srv xfs rw 0 0"})
    site.poll()

    consequences = [site.drives[f"sd{letter}"]["consequence"] for letter in "adfg"]
    assert consequences == ["less_redundancy", "no_redundancy", "data_loss", "none"]


@pytest.mark.parametrize(
    ("members", "first", "words"),
    [
        ({"sda": "in_sync", "sdb": "faulty"}, None, "would lose data"),
        ({"sda": "in_sync", "sdb": ("spare", 1)}, None, "a rebuild that has not finished"),
        (synced("ab"), "sdb", "the swap of SERIAL-SDB"),
    ],
)
def test_replace_refuses_by_the_array_as_it_is_now_unless_it_is_forced(site, members, first, words):
    site.disks("ab")
    site.md("raid1", synced("ab"))
    site.poll()
    site.md("raid1", members)
    if first:
        site.ctl("replace", first)

    status, said = site.ctl("replace", "sda")

    assert (status, words in said, "--fail" in said) == (1, True, False)
    assert site.json("show", "sda")["drives"][0]["replacement"] is None
    assert site.plan("sda", "--force")["replacement"]["started"]


def test_replace_refuses_the_last_good_member_a_mounted_disk_and_too_many_at_once(site):
    site.disks("abcdefg")
    site.md("raid1", synced("ab"))
    site.md("raid10", synced("defg"), "md1", layout=0x102)
    site.write({"proc/self/mounts": "/dev/sdc /srv xfs rw 0 0"})
    site.fail("sda")
    site.poll()

    tries = ("sdb", "sdc", "sdd sde", "sdd sdf", "sda")
    assert [site.ctl("replace", *names.split())[0] for names in tries] == [1, 1, 1, 0, 0]


def test_a_replacement_that_is_cancelled_or_never_done_ends_the_silence(site):
    site.disks("abc")
    site.md("raid1", synced("abc"))
    site.fail("sda")
    site.poll()
    site.ctl("replace", "sda", "sdb")
    site.md("raid1", {"sda": "faulty", "sdb": "faulty", "sdc": "in_sync"})
    assert site.poll(hours=48) == []

    site.ctl("replace", "--cancel", "sdb")
    assert titles(site.poll()) == ["Plan a replacement"]
    assert "not being replaced" in site.ctl("replace", "--cancel", "sdb")[1]

    [again] = site.poll(hours=6 * 24)
    assert "was not done" in again["text"]
    assert site.drives["sda"]["replacement"] is None


def test_a_healthy_drive_that_is_replaced_or_forgotten_leaves_without_a_word(site):
    site.disks("abcd")
    site.poll()
    site.ctl("replace", "sda")
    site.ctl("forget", "sdb", "sdc", "--as", "retired")
    site.poll()
    for name in ("sda", "sdb", "sdc"):
        site.pull(name)

    assert [site.poll() for _ in range(4)] == [[]] * 4
    assert list(site.drives) == ["sdd"]
    assert [label["outcome"] for label in site.json("alerts", "--all")["labels"]] == ["retired"] * 3


def test_for_forget_alone_a_path_means_the_missing_drive(site):
    site.disks("a")
    site.poll()
    site.pull("sda")
    site.disk("sda", "SERIAL-NEW")
    site.poll()

    assert site.json("show", "/dev/sda")["drives"][0]["serial"] == "SERIAL-NEW"
    assert site.json("forget", "/dev/sda", "--as", "failed")["labels"][0]["serial"] == "SERIAL-SDA"


def test_a_swap_through_the_real_commands(make_agent, tmp_path):
    member = {"array": "tank/mirror-0"}
    drives = [
        Drive(
            "OLD<b>1", "/dev/sda", script=(at(slot=7, **member), at(hour=1, failing=True, pending_sectors=9))
        ),
        Drive("GOOD1", "/dev/sdb", script=(at(slot=8, **member),)),
        Drive("LONE1", "/dev/sdc", script=(at(mount="/srv"), at(hour=1, failing=True))),
    ]
    tell = ["sh", "-c", f'printf "%s\\0" "$SMARTD_FULLMESSAGE" >>{tmp_path}/told']
    agent = make_agent(
        drives,
        bays=[{"enclosure": SHELF_ID, "label": "shelf-2"}],
        notify=[{"type": "command", "command": tell}],
        metrics={"textfile": str(tmp_path / "metrics")},
    )
    agent.poll()
    agent.poll(after_hours=1)
    assert list(agent.drives()) == ["LONE1", "OLD<b>1", "GOOD1"]
    assert re.search(r"shelf-2 slot 7 +tank +OLD<b>1 +critical", agent.ctl("status").stdout)
    assert re.search(
        r'array_redundancy{serial="GOOD1".*array="tank".*} 1\n', (tmp_path / "metrics").read_text()
    )

    assert "    zpool offline tank '/dev/disk/by-id/ata-" in agent.ctl("replace", "OLD<b>1").stdout
    assert agent.host.is_lit(7)
    agent.host.change("OLD<b>1", member_state="FAULTED", pending_sectors=11)
    agent.poll(after_hours=1)
    agent.host.change("OLD<b>1", plugged=False, array=None)
    agent.host.plug(Drive("NEW1", "/dev/sdd", script=(at(slot=7, **member),)))
    agent.poll(after_hours=1)

    assert (agent.drives()["NEW1"]["replaces"], agent.host.is_lit(7)) == ("ST4000DM000-1F2168_OLD_b_1", False)
    page, resolved = (each for each in (tmp_path / "told").read_text().split("\0") if "OLD<b>1" in each)
    assert (
        "It is in the ZFS pool tank (mirror-0), which can lose 1 more drive.\n\nNext: driveagentctl replace"
        in page
    )
    assert "The drive was replaced, and labelled as failed." in resolved
    agent.ctl("report", "OLD<b>1", "--html", str(tmp_path / "claim.html"))
    page = (tmp_path / "claim.html").read_text()
    assert "<b>" not in page
    assert re.findall(r"Current_Pending_Sector.* (\d+)\n", unescape(page)) == ["9", "11"]


def test_a_new_disk_is_partitioned_once_however_its_arrays_differ(site):
    site.disks("abc", partitions=3)
    site.md("raid1", {"sda1": "in_sync", "sdb1": "in_sync"})
    for number in (2, 3):
        site.md("raid1", {f"sda{number}": "in_sync", f"sdc{number}": "in_sync"}, name=f"md{number}")
    site.poll()

    copy, settle, *additions = site.plan("SERIAL-SDA")["commands"]["after"]

    assert (copy.split()[2], settle) == ("/dev/disk/by-id/ata-MODEL_SERIAL-SDC", "udevadm settle")
    assert [each.split()[0] for each in additions] == ["mdadm"] * 3


@pytest.mark.parametrize(
    ("files", "status"),
    [
        ({"sys/block/vda/size": "8"}, 0),
        ({}, 1),
        ({"sys/block/vda/size": "8", "dev/sda": ""}, 1),
        ({"sys/block/sdb/size": "8"}, 1),
    ],
    ids=["gone", "no sysfs", "its node remains", "a nameless disk"],
)
def test_a_drive_that_the_kernel_does_not_list_counts_as_gone_only_where_that_is_proven(site, files, status):
    site.reads("/dev/sda", "SERIAL-SDA")
    site.poll()
    site.write(files)

    assert site.ctl("replace", "SERIAL-SDA")[0] == status
