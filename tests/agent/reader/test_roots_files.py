"""The reader, and root itself, run nothing that the service's user can change, and misaddress no disk."""

import os
import tempfile
import time
from pathlib import Path

import pytest
import yaml

from driveagent.agent import cli
from driveagent.agent.config.child_loader import load_config_in_child
from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.delivery.channel_test import try_channel
from driveagent.agent.reader.permits import load_permits, save_permits
from driveagent.agent.reader.requests import RefusedError, permitted_command
from driveagent.agent.reader.root_config import config_argument, read_config
from driveagent.collector.sources.extractor_commands import changes_script, filled
from driveagent.support import trust
from driveagent.support.errors import ConfigError
from driveagent.support.process import Runner
from simulator.agent import SimulatedAgent
from simulator.drives import Drive

NOBODY = 65534
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


@pytest.fixture
def folder():
    """Unlike pytest's own, other users may enter it."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name).resolve()


@pytest.fixture
def files(folder, monkeypatch):
    """Programs of root's and of the service's user, and ways to reach them."""
    for name in ("daemons", "bin"):
        (folder / name).mkdir()
    first_lines = {"roots": "/bin/sh", "bin/own": "/bin/sh", "my own": "/bin/sh", "daemons/x": "/bin/sh"}
    for name, interpreter in {**first_lines, "interpreted": f"{folder}/bin/own"}.items():
        (folder / name).write_text(f"#!{interpreter}\necho ran\n")
        (folder / name).chmod(0o755)
    for name in ("daemons", "bin/own", "my own"):
        os.chown(folder / name, NOBODY, -1)
    (folder / "daemons/middle").symlink_to(folder / "roots")
    (folder / "chain").symlink_to("daemons/middle")
    (folder / "sound-link").symlink_to("bin/../roots")
    monkeypatch.setenv("PATH", f"{folder}/bin:/usr/bin:/bin")
    return folder


@pytest.fixture
def load(folder, monkeypatch):
    """Has the reader load these settings. Gives its complaints, and a way to ask it for a command."""
    monkeypatch.setenv("DRIVEAGENT_CONFIG", str(folder / "config.yaml"))

    def ask(*words):
        try:
            return permitted_command(words, load_permits(str(folder / "permits")))
        except RefusedError:
            return None

    def load_settings(**settings):
        (folder / "config.yaml").write_text(yaml.safe_dump(settings))
        return read_config(str(folder / "permits"), NOBODY if os.geteuid() == 0 else os.geteuid()), ask

    return load_settings


def extractor(*command):
    return {"drives": [{"model": "*", "command": list(command)}]}


def test_a_type_is_for_the_disk_that_the_config_gives_it_to(load):
    complaints, ask = load(
        devices=[
            {"path": "/dev/sdb", "type": "jmb39x,0,force"},
            {"path": "/dev/sd[c-e]", "type": "usbcypress,0x24"},
            {"path": "/dev/sdd", "type": "sat"},
            {"path": "/dev/sde", "exclude": True},
            {"path": "/dev/sg2:areca,1"},
            {"path": "/dev/xvdq"},
        ]
    )
    paths = ("/dev/sda", "/dev/sdb", "/dev/sdc", "/dev/sdd", "/dev/sde", "/dev/sg2", "/dev/xvdq")

    def disks(kind):
        return [path for path in paths if ask("smartctl", "-x", "-d", kind, path)]

    assert complaints == []
    assert disks("jmb39x,0,force") == ["/dev/sdb"]
    assert disks("usbcypress,0x24") == ["/dev/sdc"]
    assert disks("areca,1") == ["/dev/sg2"]
    assert disks("sat") == list(paths)
    assert not ask("smartctl", "-d", "jmb39x,0,force", "-t", "short", "/dev/sda")
    assert not ask("smartctl", "--json", "-l", "farm", "-n", "standby,3", "-d", "areca,1", "/dev/sda")


def test_a_type_follows_its_disks_link_without_a_reload(load, folder):
    (link := folder / "usb-Bridge").symlink_to("/dev/sdy")
    _, ask = load(devices=[{"path": str(link), "type": "jmb39x,0"}])
    assert ask("smartctl", "-x", "-d", "jmb39x,0", "/dev/sdy")

    link.unlink()
    link.symlink_to("/dev/sdz")

    assert ask("smartctl", "-x", "-d", "jmb39x,0", "/dev/sdz")
    assert not ask("smartctl", "-x", "-d", "jmb39x,0", "/dev/sdy")


@as_root
def test_a_type_is_for_no_disk_that_the_services_user_can_choose(load, files):
    (files / "daemons/disk").symlink_to("/dev/sdz")
    (files / "disk").symlink_to("daemons/disk")

    [complaint], ask = load(devices=[{"path": f"{files}/disk", "type": "jmb39x,0"}])

    assert f"can change {files}/daemons" in complaint
    assert not ask("smartctl", "-x", "-d", "jmb39x,0", "/dev/sdz")


UNSAFE = [
    ["@/chain"],
    ["@/interpreted"],
    ["/bin/sh", "@/bin/own"],
    ["/bin/sh", "@/chain"],
    ["/bin/sh", "@/daemons/x"],
    ["/bin/sh", "@/daemons/not-yet"],
    ["/bin/sh", "@/my own"],
    ["/bin/sh", "-c", "true;@/bin/own|cat"],
    ["/bin/sh", "-c", "exec '@/my own'"],
    ["/bin/sh", "-c", "cd @ && ./bin/own"],
    ["/bin/sh", "-c", "@/b*/o*"],
    ["/usr/bin/env", "own"],
    ["/usr/bin/env", "LIBRARIES=/lib:@/daemons", "@/roots"],
    ["@/roots", "--plugin=@/bin/own"],
    ["@/roots", "-I@/daemons"],
]
SOUND = [
    ["@/sound-link", "--json", "/dev/sda"],
    ["/bin/sh", "@/roots"],
    ["/bin/sh", "-c", "@/roots 2>/dev/null | tee /tmp/no-such-copy-of-a-histogram"],
    ["@/roots", "--temp=/tmp", "--from", "https://example.org/a/b", "it's"],
]


@as_root
@pytest.mark.parametrize("words", [*UNSAFE, *SOUND], ids=" ".join)
def test_every_word_of_an_extractor_and_every_link_must_be_roots(load, files, words):
    command = [word.replace("@", str(files)) for word in words]

    complaints, ask = load(bit_errors=extractor(*command))

    if words in SOUND:
        assert (complaints, ask(*command)) == ([], command)
    else:
        assert ("the service's user can change" in complaints[0], ask(*command)) == (True, None)


@as_root
def test_a_name_that_is_filled_in_cannot_lead_to_the_services_file(load, files):
    _, ask = load(bit_errors=extractor("/bin/sh", f"{files}/{{model}}"))

    assert ask("/bin/sh", f"{files}/roots")
    assert not ask("/bin/sh", f"{files}/daemons/x")


@pytest.mark.parametrize(
    ("command", "takes_spaces"),
    [
        (["sh", "-c", "bec {serial}"], False),
        (["bash", "-ec", "/opt/bec-{serial}"], False),
        (["bash", "-c", "-o", "pipefail", "bec --serial={serial} | cat"], False),
        (["nice", "sh", "-c", "bec $1", "sh", "{serial}"], False),
        (["sh", "-c", 'echo "found $(bec {serial})"'], False),
        (["sh", "-c", "eval bec '{serial}'"], False),
        (["env", "-S", "bec {serial}"], False),
        (["sh", "-c", "bec '{serial}'"], True),
        (["sh", "-c", 'bec "--serial={serial}"'], True),
        (["sh", "-c", 'echo "$(bec "$2" $1)"', "sh", "-v", "{serial}"], True),
        (["sh", "-c", 'bec "$@"', "sh", "{serial}"], True),
        (["nice", "bec", "-c", "{serial}", "of {serial}"], True),
    ],
    ids=str,
)
def test_a_serial_number_adds_no_word_to_a_shells_script(load, command, takes_spaces):
    _, ask = load(bit_errors=extractor(*command))

    assert ask(*filled(command, {"serial": "S1"}))
    assert bool(ask(*filled(command, {"serial": "S1 more"}))) == takes_spaces


@pytest.mark.parametrize("serial", ["a;id", "a'b'", "$HOME", "`id`", "a\nb", "*"])
def test_a_serial_number_adds_no_syntax_to_a_script_but_may_be_its_argument(serial):
    within, beside = ["sh", "-c", "bec '{serial}'"], ["sh", "-c", 'bec "$1"', "sh", "{serial}"]

    assert changes_script(within, filled(within, {"serial": serial}))
    assert not changes_script(beside, filled(beside, {"serial": serial}))


def test_a_daemon_without_a_reader_checks_the_script_too(make_agent, doctor, tmp_path):
    rule = extractor("sh", "-c", f"cd {tmp_path}; touch {{serial}}")
    agent = make_agent([Drive("S1 added", "/dev/nvme0", "nvme")], bit_errors=rule)

    agent.poll()

    assert "would change the shell's command" in doctor(agent, "bit_errors")
    assert not (tmp_path / "added").exists()


def test_with_a_broken_config_from_its_start_it_reads_the_drives_with_the_default_programs(load):
    for _ in range(2):
        [complaint], ask = load(smartctl={"pth": "/opt/wrapper"}, bit_errors=extractor("/bin/true"))
        assert complaint.startswith("runs only the default programs") and "pth" in complaint

    assert ask("/opt/wrapper", "-x", "/dev/sda") == ask("smartctl", "-x", "/dev/sda") is not None
    assert not ask("/opt/wrapper", "-x", "-d", "jmb39x,0", "/dev/sda")
    assert not ask("/bin/true")

    assert load()[0] == []
    assert not ask("/opt/wrapper", "-x", "/dev/sda")


def test_permits_that_an_earlier_release_saved_are_not_used(tmp_path):
    save_permits(file := str(tmp_path / "permits"), {"programs": {}, "types": ["jmb39x,0"]})

    assert load_permits(file) is None


def test_it_finds_the_config_in_the_daemons_command(monkeypatch):
    monkeypatch.setenv("SITE", "/etc/north")

    assert config_argument(["/usr/bin/driveagentd"]) is None
    assert config_argument(["/usr/bin/driveagentd", "--config", "/etc/my site"]) == "/etc/my site"
    assert config_argument(["/usr/bin/driveagentd", "--config=/etc/a"]) == "/etc/a"
    assert config_argument(["/bin/sh", "-c", 'exec driveagentd --config "$SITE/a"']) == "/etc/north/a"


@as_root
def test_root_itself_starts_nothing_that_the_services_user_can_change(files, monkeypatch):
    assert Runner().run([f"{files}/chain"], 30).output == "ran\n"
    monkeypatch.setattr(trust, "SERVICE_FOLDER", files / "daemons")

    for words in UNSAFE:
        outcome = Runner().run([word.replace("@", str(files)) for word in words], 30)
        assert (outcome.ending, "the service's user can change" in outcome.errors) == ("refused", True)
    assert Runner().run([f"{files}/sound-link"], 30).output == "ran\n"


@as_root
def test_root_itself_takes_no_program_from_a_config_that_the_services_user_can_change(
    files, monkeypatch, capsys
):
    agent = SimulatedAgent(files, [Drive("SIM1", "/dev/sda")], time.time())
    agent.poll()
    os.chown(agent.config, NOBODY, -1)
    monkeypatch.setattr(trust, "SERVICE_FOLDER", files / "daemons")
    (files / "join").write_text("token")
    enroll = ["enroll", "http://127.0.0.1:1", "--token-file", f"{files}/join"]

    for command in (["locate", "SIM1"], ["selftest", "SIM1"], ["doctor"], ["notify-test"], enroll):
        cli.main(["--config", str(agent.config), *command])
        said = " ".join("".join(capsys.readouterr()).split())
        assert f"{agent.config}: the service's user can change it" in said, command
    with pytest.raises(ConfigError, match="the service's user can change it"):
        load_config_in_child(str(agent.config))


@as_root
def test_a_notification_command_that_root_refuses_does_not_pass_for_sent(files, monkeypatch):
    monkeypatch.setattr(trust, "SERVICE_FOLDER", files / "daemons")

    trial = try_channel(Config(), Channel("command", "page", command=(f"{files}/bin/own",)))

    assert f"can change {files}/bin/own" in trial.error
