"""A mistake in the config file stops no monitoring, and the channels hear of it."""

import os
import signal
import stat

import pytest

from driveagent.agent.running_config import COPY_NAME
from simulator.drives import Drive, at

TYPO = "pol_interval: 30m\n"


@pytest.fixture
def hook(listen):
    return listen()


@pytest.fixture
def agent(make_agent, hook):
    """A host whose daemon has run once, and whose drive starts to fail a day later."""
    drive = Drive("SIM1", "/dev/sda", script=(at(day=1, failing=True),))
    agent = make_agent([drive], notify=[{"type": "webhook", "url": f"{hook.url}/secret-path"}])
    agent.run_for(hours=0.1)
    return agent


def add(agent, text):
    agent.config.write_text(agent.config.read_text() + text)


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (TYPO, 'unknown key "pol_interval"'),
        ("tags: [\n", "not valid YAML"),
        ("log_level: loud\n", "log_level"),
    ],
)
def test_after_a_reboot_the_daemon_goes_on_and_names_the_mistake(agent, hook, mistake, named):
    good = agent.config.read_text()
    add(agent, mistake)
    agent.host.advance(days=21)

    agent.run_for(hours=1.5)

    config, drive = sorted(hook.accepted, key=lambda message: bool(message["drive"]))
    assert named in config["text"]
    assert str(agent.config) in config["text"]
    assert (config["alert"]["level"], drive["alert"]["level"]) == ("warning", "critical")

    agent.config.write_text(good)
    agent.run_for(hours=0.1)

    assert [(each["change"], each["alert"]["id"]) for each in hook.accepted[2:]] == [
        ("resolved", config["alert"]["id"])
    ]


@pytest.mark.parametrize("key", ["state_dir", "statedir"])
def test_the_copy_is_found_from_a_drop_in_and_under_a_misspelt_key(agent, hook, key):
    line = f"state_dir: {agent.state_dir}\n"
    agent.config.write_text(agent.config.read_text().replace(line, TYPO))
    (agent.config.parent / "config.d").mkdir()
    (agent.config.parent / "config.d/state.yaml").write_text(line.replace("state_dir:", f"{key}:"))

    agent.run_for(hours=0.1)

    assert len(hook.accepted) == 1


def test_a_failed_reload_is_told_too(agent, hook, start, wait_for, tmp_path):
    daemon = start(agent)
    wait_for(lambda: "polled: " in (tmp_path / "log").read_text())

    add(agent, TYPO)
    daemon.send_signal(signal.SIGHUP)

    [message] = wait_for(lambda: hook.accepted)
    assert "pol_interval" in message["text"]


def test_only_the_daemon_may_read_the_secrets_in_the_copy(agent):
    holders = [
        file for file in agent.state_dir.iterdir() if file.is_file() and b"secret-path" in file.read_bytes()
    ]

    assert [(file.name, stat.S_IMODE(file.stat().st_mode)) for file in holders] == [(COPY_NAME, 0o600)]


def test_once_still_fails(agent):
    add(agent, TYPO)

    with pytest.raises(RuntimeError, match=r"exited with 1: .*pol_interval"):
        agent.poll()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda copy: copy.unlink(),
        lambda copy: copy.write_text("{"),
        lambda copy: copy.chmod(0o664),
        lambda copy: copy.write_text(copy.read_text().replace("config.yaml", "other.yaml")),
        lambda copy: copy.symlink_to(copy.rename(copy.with_name("elsewhere"))),
        lambda copy: os.link(copy, copy.with_name("twin")),
    ],
    ids=["missing", "garbled", "open to others", "of another file", "a link", "a hard link"],
)
def test_without_a_sound_copy_the_daemon_names_the_mistake_and_ends(agent, spoil):
    add(agent, TYPO)
    spoil(agent.state_dir / COPY_NAME)

    with pytest.raises(RuntimeError, match=r"exited with 1: .*pol_interval"):
        agent.run_for(hours=0.1)
