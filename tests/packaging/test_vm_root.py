"""Root trusts nothing that the daemon's user can change."""

import json
from pathlib import Path

import pytest
from generate import commands_of

from driveagent.agent.cli import build_parser
from testvm.machine import SATA_SERIAL
from testvm.service import CONFIG

pytestmark = pytest.mark.vm

STATE = "/var/lib/driveagent"


def test_links_and_swapped_files_in_the_state_lead_no_command_of_roots_anywhere(vm, service, request):
    vm.run("systemctl stop driveagent")
    request.addfinalizer(lambda: vm.run(f"find {STATE} -mindepth 1 -delete"))
    service.configure(
        metrics={"textfile": f"{STATE}/a.prom"},
        bit_errors={"folder": f"{STATE}/bec"},
        upstream={"url": "http://127.0.0.1:1", "token_file": f"{STATE}/token", "accept_bundles": True},
        notify=[{"type": "command", "command": ["true"]}],
    )
    script = vm.upload(Path(__file__).with_name("roots_commands.py"))

    printed = vm.run(f"PYTHONPATH=/usr/share/driveagent python3 {script} {CONFIG} {SATA_SERIAL}", seconds=900)

    runs = {(run["attack"], run["command"]): run for run in map(json.loads, printed.splitlines())}
    commands = {"--once", *(each.prog.split()[-1] for each in commands_of(build_parser()))}
    assert runs.keys() >= {(attack, each) for attack in ("database", "beside", "swaps") for each in commands}
    assert [run for run in runs.values() if run["touched"]] == []
    assert [run for run in runs.values() if run["status"] > 3 or "internal error" in run["said"]] == []
    for command in commands - {"check", "replay", "notify-test", "enroll"}:
        assert "state.db: is a link" in " ".join(runs["database", command]["said"].split()), command
    assert "daemon.lock: is a link" in runs["lock", "--once"]["said"]
    assert runs["settings", "--once"]["status"] == 1
    for command in ("status", "mute", "selftest", "replace", "import-bec", "forget", "--once"):
        assert runs["beside", command]["status"] == 0, runs["beside", command]
    assert vm.run(f"find {STATE} /run/driveagent ! -user driveagent ! -name '*a.prom*'") == ""


@pytest.mark.long
def test_the_reader_follows_variables_and_keeps_its_leds_and_the_drop_folder_its_owner(vm, service, request):
    request.addfinalizer(lambda: vm.run("rm -r /etc/north /etc/default/driveagent"))
    vm.write("/etc/north/a.yaml", json.dumps({"smartctl": {"path": "/etc/north/wrapper"}}))
    vm.write("/etc/north/wrapper", '#!/bin/sh\nexec smartctl "$@"\n')
    vm.write("/etc/default/driveagent", "SITE=/etc/north\n")
    vm.run(f"chmod +x /etc/north/wrapper; install -d -o visitor {STATE}/bec")
    vm.run("systemd-tmpfiles --create driveagent.conf")
    service.drop_in(
        "[Service]\nEnvironmentFile=/etc/default/driveagent\nReadWritePaths=\n"
        "ExecStart=\nExecStart=/usr/bin/driveagentd --config ${SITE}/a.yaml\n"
    )

    service.restart()

    assert {drive["state"] for drive in service.drives().values()} == {"active"}
    assert not service.journal("--priority warning")
    assert "/sys/devices" in vm.run("systemctl show --property ReadWritePaths driveagent-reader")
    assert vm.run(f"stat --format %U {STATE}/bec") == "visitor"
    assert "code=exited ; status=0" in service.show("ExecStartPre")

    # As after a reboot with a typo in the config.
    vm.write("/etc/north/a.yaml", "pol_interval: 1h\n")
    vm.run("rm /run/driveagent-reader/permits")
    service.restart()

    assert "runs only the default programs" in str(service.journal("--priority warning"))
    assert {drive["state"] for drive in service.drives().values()} == {"active"}
