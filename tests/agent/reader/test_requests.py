"""The reader's list: it holds all that the daemon asks for, and nothing else."""

import itertools
import os
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driveagent.agent.reader.requests import PROGRAMS, RefusedError, is_probe, permitted_command
from driveagent.collector.reading import Device
from driveagent.collector.smartctl import commands
from driveagent.collector.smartctl.self_test_start import LENGTHS, start_command
from driveagent.collector.sources import nvme_cli
from driveagent.collector.sources.vendor_pages import PAGE_BYTES, VENDOR_LOGS
from tests.agent.reader.refused import REFUSED

PERMITS = {
    "programs": {name: [f"/opt/{name}"] for name in (*PROGRAMS, "extractor")},
    "extractors": {"extractor": ["extractor", "--from={device}", "{serial}", "of {model}"]},
    "devices": [("/dev/xvda", "usbcypress,0x24", False), ("/dev/sg2", "areca,1/2", False)],
    "user": os.geteuid(),
    "are_defaults": False,
}
DEVICES = [
    Device("/dev/sdaa"),
    Device("/dev/sda", "sat"),
    Device("/dev/nvme12", "nvme"),
    Device("/dev/bus/0", "megaraid,3"),
    Device("/dev/bus/0", "sat+megaraid,3"),
    Device("/dev/sg2", "areca,1/2"),
    Device("/dev/sdb", "cciss,0"),
    Device("/dev/sdb", "aacraid,0,0,1"),
    Device("/dev/twl0", "3ware,1"),
    Device("/dev/bsg/sssraid0", "sssraid,0,1"),
    Device("/dev/sdc", "sntrealtek"),
    Device("/dev/xvda", "usbcypress,0x24"),
]


def daemons_commands():
    yield commands.scan_command("smartctl")
    yield from commands.text_scan_commands("smartctl")
    for device, wake in itertools.product(DEVICES, (False, True)):
        yield commands.farm_command("smartctl", device)
        yield from (start_command("smartctl", device, length, wake) for length in LENGTHS)
        refusals = [(), ("error",), ("selftest", "devstat"), ("error", "selftest", "devstat")]
        for way in itertools.product(refusals, (False, True), (False, True)):
            yield commands.read_command("smartctl", device, wake, *way)
    yield nvme_cli.identify_command("/opt/nvme", "/dev/nvme0")
    yield nvme_cli.uuid_list_command("/opt/nvme", "/dev/nvme0")
    for log, index in itertools.product(VENDOR_LOGS, (0, 2)):
        yield nvme_cli.log_command("/opt/nvme", "/dev/nvme0", log.id, PAGE_BYTES, index)


OTHERS = [
    ["zpool", "status", "-P", "-p"],
    ["zpool", "status", "-g", "tank", "my pool"],
    ["dmsetup", "status", "--noflush"],
    ["storcli", "/call/eall/sall", "show", "all", "J"],
    ["storcli", "/c0/e252/s3", "stop", "locate"],
    ["ledctl", "--log=/dev/null", "-x", "locate_off=/dev/nvme1n1"],
    ["extractor", "--from=/dev/nvme0", "S4EV-1_2", "of Samsung SSD 970 EVO/Plus 1.5TB"],
]
PROBES = [
    ["read-config"],
    ["survivor", "12"],
    ["led", "/sys/class/enclosure/0:0:9:0/Slot 07/locate", "on"],
    ["lvm-volumes", "/dev/sdzz1", "/dev/dm-999"],
    ["btrfs-scrubs", "0a1b2c3d-0000-4000-8000-0123456789ab"],
]
ALLOWED = [*daemons_commands(), *OTHERS]


def verdict(words):
    if is_probe(words, PERMITS):
        return words
    try:
        return permitted_command(words, PERMITS)
    except RefusedError as error:
        assert str(error).isascii() and str(error).isprintable()
        return None


def test_all_that_the_daemon_asks_for_is_on_the_list():
    for program, *arguments in ALLOWED:
        assert verdict([program, *arguments]) == [f"/opt/{program.rpartition('/')[2]}", *arguments]
    assert all(is_probe(words, PERMITS) for words in PROBES)


def test_what_is_close_to_the_list_is_refused():
    assert [words for words in REFUSED if verdict(words)] == []


@pytest.mark.parametrize("name", ["-f", "a -f", "a;id", "$(id)", "a/../../etc", "/etc/shadow", "a\n", "é"])
def test_an_extractor_gets_only_plain_names(name):
    assert not verdict(["extractor", "--from=/dev/nvme0", name, "of X"])
    assert not verdict(["extractor", "--from=/dev/nvme0", "X", f"of {name}"])
    assert not verdict(["extractor", f"--from={name}", "X", "of X"])


# The list once more, in another notation and a little wider, as the fuzzer's judge.
DRIVE = r"/dev/(sd[a-z]+|nvme[0-9n]+|(sg|bus/|tw[aels]|aac|bsg/sssraid)\d+|xvda)"
PART = r"(ata|scsi|nvme|auto|sat(,1[26]|,auto)?|usb[a-z]+|snt[a-z]+|usbjmicron,[px]|(?!jm|usbcy)\w+,[\d,/]+)"
TYPE = rf"( -d ({PART}(\+{PART})*|usbcypress,0x24))?"
NAME = r"(\w[\w~.+/-]*)?"
SAFE = re.compile(
    rf"""/opt/smartctl( --scan( --json)?( -d nvme)?
        |( --json(=o)?)?( -[xiHA]| -l (error|selftest|devstat|farm)| -r scsiioctl| -n standby(,3)?)*{TYPE}
        ( -t (short|long))? {DRIVE})
    |/opt/nvme (id-ctrl|id-uuid|get-log) /dev/nvme\d+
        ( --log-id=0x[c-f].| --(log-len|uuid-index)=\d+)* --raw-binary
    |/opt/zpool status( -[Ppg])*( [a-zA-Z][\w~.:-]*)*
    |/opt/dmsetup status --noflush
    |/opt/storcli (/call(/eall)?/sall show all J|/c\d+(/e\d+)?/s\d+ (start|stop) locate)
    |/opt/ledctl --log=/dev/null -x locate(_off)?={DRIVE}
    |/opt/extractor --from={DRIVE} {NAME} of~{NAME}
    |read-config|survivor \d+|(lvm-volumes|btrfs-ids)( /dev/[\w!-]+)+|btrfs-scrubs [0-9a-f-]{{36}}
    |led /sys/(class/enclosure(/(?!\.+/)[^/]+){{2}}/locate|bus/pci/slots/(?!\.+/)[^/]+/attention) (on|off)
    """.replace("\n        ", "").replace("\n    ", ""),
    re.ASCII,
)
WORDS = sorted({word for words in (*ALLOWED, *PROBES, *REFUSED) for word in words})
SEEDS = st.one_of(*map(st.sampled_from, (ALLOWED, OTHERS, PROBES, REFUSED)))
SCRAPS = st.one_of(st.sampled_from([*"-/.,+= \n0a٣²\udc80", "..", "9" * 5000]), st.text(max_size=3))


@st.composite
def mutants(draw):
    words = list(draw(SEEDS))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(words) - 1))
        if draw(st.booleans()):
            words[at : at + draw(st.integers(0, 1))] = draw(st.lists(st.sampled_from(WORDS), max_size=2))
            words = words or [""]
        else:
            place = draw(st.integers(0, len(words[at])))
            words[at] = words[at][:place] + draw(SCRAPS) + words[at][place + draw(st.integers(0, 2)) :]
    # As the reader splits what it receives.
    return "\0".join(words).split("\0")


@settings(max_examples=3000, deadline=None, derandomize=True)
@given(mutants())
@pytest.mark.slow
def test_no_mutant_of_a_request_breaks_the_parser_or_gets_more_than_the_list(words):
    if command := verdict(words):
        assert SAFE.fullmatch(" ".join(word.replace(" ", "~") for word in command))
