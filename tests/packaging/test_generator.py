"""What the reader is given of the drop-ins of driveagent.service."""

import os
import shutil
import subprocess

import pytest

from simulator.agent import PROJECT


def generate(tmp_path, files):
    for name, text in files.items():
        folder, _, name = name.partition("/")
        (file := tmp_path / folder / "systemd/system/driveagent.service.d" / name).parent.mkdir(
            parents=True, exist_ok=True
        )
        file.write_text(text)
    command = [PROJECT / "packaging/systemd/driveagent-generator", output := tmp_path / "output"]
    subprocess.run(command, env={"DRIVEAGENT_GENERATOR_ROOT": str(tmp_path)}, check=True)
    return {file.parent.name: file.read_text().splitlines()[2:] for file in output.glob("*/*")}


def test_without_drop_ins_nothing_is_made(tmp_path):
    assert generate(tmp_path, {}) == {}


def test_the_reader_gets_what_programs_need_in_systemds_order_and_never_the_network(tmp_path):
    files = {
        "run/10-a.conf": "[Service]\nEnvironment=HIDDEN=1",
        "etc/10-a.conf": "[Service]\n  ReadWritePaths = /a \\\n# why\n /b\n#MemoryMax=1\nUser=monitor",
        "run/20-b.conf": "[Service]\nPrivateNetwork=no\nRestrictAddressFamilies=\nSystemCallFilter=\n"
        "DeviceAllow=\nCapabilityBoundingSet=\nMemoryDenyWriteExecute=no",
        "etc/30-c.conf": "[Service]\nExecStart=\nExecStart=/usr/bin/driveagentd --config=/etc/a.yaml\n"
        "ExecStart=/usr/bin/driveagentd --config '/etc/my site.yaml'\n",
    }

    assert generate(tmp_path, files) == {
        "driveagent-reader.service.d": [
            "ReadWritePaths=/a   /b",
            "MemoryDenyWriteExecute=no",
            "Environment=DRIVEAGENT_CONFIG=/etc/a.yaml",
            'Environment="DRIVEAGENT_CONFIG=/etc/my site.yaml"',
        ],
        "driveagent-reader.socket.d": ["SocketUser=monitor"],
    }


def readers_lines(tmp_path, text):
    return generate(tmp_path, {"etc/a.conf": f"[Service]\n{text}"}).get("driveagent-reader.service.d", [])


@pytest.mark.parametrize(
    "command",
    [
        "/usr/bin/driveagentd --config ${SITE}/a.yaml",
        "/usr/bin/driveagentd $OPTIONS",
        "/bin/sh -c 'exec driveagentd --config $FILE'",
    ],
)
def test_variables_in_the_daemons_command_are_left_for_systemd_to_expand(tmp_path, command):
    (unit := tmp_path / "etc/systemd/system/driveagent-reader.service").parent.mkdir(parents=True)
    unit.write_text("[Service]\nExecStart=/opt/driveagent/bin/driveagent-reader\n")

    lines = readers_lines(tmp_path, f"ExecStart=\nExecStart={command}")

    assert lines == ["ExecStart=", f"ExecStart=/opt/driveagent/bin/driveagent-reader {command}"]


def test_an_empty_list_ends_the_drop_ins_entries_and_not_the_readers_own(tmp_path):
    assert readers_lines(tmp_path, "ReadWritePaths=") == []
    assert readers_lines(tmp_path, "ReadWritePaths=/a\nNice=1\nReadWritePaths= \nReadWritePaths=/b") == [
        "Nice=1",
        "ReadWritePaths=/b",
    ]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_the_reader_gets_no_variables_from_a_file_that_the_services_user_can_change(tmp_path):
    for name in ("roots", "owned", "open"):
        (tmp_path / name).touch(0o644)
    shutil.chown(tmp_path / "owned", "nobody")
    (tmp_path / "open").chmod(0o666)
    (tmp_path / "link").symlink_to("owned")
    files = ("/roots", "/owned", "-/missing", "-/open", "/link", "/own*")

    lines = readers_lines(tmp_path, "User=nobody\n" + "".join(f"EnvironmentFile={each}\n" for each in files))

    passed = [line for line in lines if not line.startswith("# Left out")]
    assert passed == ["EnvironmentFile=/roots", "EnvironmentFile=-/missing"]
