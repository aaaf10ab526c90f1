"""Root's commands on a state that another user owns, and in which that user has planted links."""

import contextlib
import errno
import fcntl
import json
import os
import select
import shutil
import socket
import sqlite3
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from driveagent.agent.config.load import load_config
from driveagent.agent.config.policy import load_policy
from driveagent.agent.delivery.bundles import update_bundles
from driveagent.agent.delivery.http_client import route_to
from driveagent.agent.state import database, directory, lock, store
from driveagent.agent.state.database import SharedStorage, StorageError
from driveagent.agent.state.orders import WAITING_ORDERS, Order
from driveagent.agent.state.recovery import StateStorage
from driveagent.support.errors import StateError
from simulator.agent import SimulatedAgent
from simulator.drives import Drive

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder to another user")

NOBODY = 65534
SECRET = "only-root-may-read-this"


@pytest.fixture
def folder():
    """Unlike pytest's own, other users may enter it."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name).resolve()


@pytest.fixture
def agent(folder):
    """Root has polled once, into a folder of another user's."""
    agent = SimulatedAgent(folder, [Drive("SIM1", "/dev/sda"), Drive("SIM2", "/dev/sdb")], time.time())
    agent.state_dir.mkdir()
    os.chown(agent.state_dir, NOBODY, NOBODY)
    agent.poll()
    yield agent
    if fallback := directory.find_fallback(agent.state_dir):
        shutil.rmtree(fallback)


@pytest.fixture
def vault(agent, folder):
    """A folder of root's with a secret and a state, which must be the same after the test."""
    (vault := folder / "vault").mkdir()
    (vault / "secret.csv").write_text(f"{SECRET}\n")
    shutil.copy(agent.state_dir / "state.db", vault)
    for file in vault.iterdir():
        file.chmod(0o600)

    def contents():
        return {each.name: (each.read_bytes(), each.stat()[0], each.owner()) for each in vault.iterdir()}

    before = contents()
    yield vault
    assert contents() == before


def plant(link, target):
    link.unlink(missing_ok=True)
    link.symlink_to(target)
    os.lchown(link, NOBODY, NOBODY)


def owners(folder):
    return {each.lstat().st_uid for each in (folder, *folder.iterdir())}


def test_all_that_root_creates_in_the_state_is_its_owners(agent):
    assert agent.ctl("mute", "--for", "1h").returncode == 0
    with contextlib.closing(database.open_for_writing(agent.state_dir)):
        assert (agent.state_dir / "state.db-wal").exists()
        assert (owners(agent.state_dir), os.geteuid(), os.getegid()) == ({NOBODY}, 0, 0)


def test_root_has_only_the_owners_rights_to_the_state(agent, vault):
    (agent.state_dir / "state.db").unlink()
    shutil.copy(vault / "state.db", agent.state_dir)

    assert "Permission denied" in agent.ctl("mute", "--for", "1h").stderr


def test_root_still_works_on_a_state_that_its_own_folders_hide_from_the_owner(agent, folder):
    folder.chmod(0o700)

    agent.poll(after_hours=1)

    assert agent.ctl("mute", "--for", "1h").returncode == 0


@pytest.mark.parametrize("name", ["state.db", "state.db-wal", "state.db-shm", "state.db-journal"])
@pytest.mark.parametrize("kind", ["symbolic", "dangling", "hard", "pipe"])
@pytest.mark.slow
def test_no_link_passes_for_the_state_or_its_log(agent, vault, name, kind):
    (file := agent.state_dir / name).unlink(missing_ok=True)
    if kind == "hard":
        os.link(vault / "state.db", file)
    elif kind == "pipe":
        os.mkfifo(file)
    else:
        plant(file, vault / ("state.db" if kind == "symbolic" else "new"))
    said = f"{file}: is not a plain file" if kind == "pipe" else f"{file}: is a link"

    for command in (["status"], ["mute", "--for", "1h"]):
        done = agent.ctl(*command)
        assert (done.returncode, said in done.stderr) == (3, True), done.stderr
    with pytest.raises(RuntimeError, match=said):
        agent.poll()


@pytest.mark.parametrize("owner", [0, NOBODY])
@pytest.mark.parametrize("target", ["secret.csv", "new"])
def test_no_link_passes_for_the_lock(agent, vault, owner, target):
    os.chown(agent.state_dir, owner, NOBODY)
    plant(agent.state_dir / "daemon.lock", vault / target)

    with pytest.raises(RuntimeError, match=r"daemon\.lock: is a link"):
        agent.poll()
    assert agent.ctl("status").returncode == 0


def test_a_link_that_comes_after_the_check_is_not_used(agent, vault, monkeypatch):
    os.chown(agent.state_dir, 0, NOBODY)
    plant(agent.state_dir / "state.db", vault / "state.db")
    monkeypatch.setattr(database, "refuse_link", lambda file: None)

    with pytest.raises(StateError, match="was swapped for a link"):
        database.open_for_writing(agent.state_dir)


def test_state_dir_may_be_roots_link_but_not_another_users(agent, vault, folder):
    (folder / "moved").symlink_to(agent.state_dir)
    agent.configure(state_dir=str(folder / "moved"))
    assert agent.ctl("mute", "--for", "1h").returncode == 0

    (folder / "chain").symlink_to(agent.state_dir / "inner")
    plant(agent.state_dir / "inner", vault)
    agent.configure(state_dir=str(folder / "chain"))

    assert "inner is another user's link" in agent.ctl("mute", "--for", "1h").stderr
    with pytest.raises(RuntimeError, match="inner is another user's link"):
        agent.poll()


def test_the_fallback_is_the_owners_and_no_link_leads_root_out_of_it(agent, vault, folder, monkeypatch):
    for name in ("run", "shm"):
        (folder / name).mkdir()
        os.chown(folder / name, NOBODY, NOBODY)
    monkeypatch.setattr(directory, "FALLBACK_PARENTS", (folder / "run", folder / "shm"))
    fallback = directory.make_fallback(agent.state_dir)
    full = StorageError("state.db", os.strerror(errno.ENOSPC), is_damage=False)
    plant(fallback / "partial", vault / "secret.csv")
    with pytest.raises(StateError, match="partial: is a link"):
        StateStorage(agent.state_dir).recover(full)

    (fallback / "partial").unlink()
    StateStorage(agent.state_dir).recover(full)
    assert (directory.active_folder(agent.state_dir), owners(fallback)) == (fallback, {NOBODY})

    shutil.rmtree(fallback)
    plant(fallback, vault)
    assert directory.active_folder(agent.state_dir) == agent.state_dir


@pytest.mark.parametrize("swapped", ["files", "folder"])
def test_root_follows_no_link_to_the_metrics_or_the_histograms(agent, vault, swapped):
    inner = agent.state_dir / "inner"
    if swapped == "folder":
        plant(inner, vault)
    else:
        inner.mkdir()
        os.chown(inner, NOBODY, NOBODY)
        for name in ("a.prom", ".a.prom.new", "a.csv"):
            plant(inner / name, vault / "secret.csv")
    agent.configure(metrics={"textfile": str(inner / "a.prom")}, bit_errors={"folder": str(inner)})

    log = agent.poll(after_hours=1)

    assert "is another user's link" in log
    assert SECRET.encode() not in (agent.state_dir / "state.db").read_bytes()
    assert swapped == "folder" or "driveagent_" in (inner / "a.prom").read_text()


def test_a_lock_that_names_no_process_gives_no_pid_to_signal(agent):
    with (agent.state_dir / "daemon.lock").open("r+b") as file:
        fcntl.fcntl(file, fcntl.F_OFD_SETLK, struct.pack("hhqqi0q", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0))

        assert lock.holder(agent.state_dir) == 0


def test_a_private_file_counts_only_in_ones_own_folder_and_with_its_own_mode(agent, folder):
    directory.write_private(agent.state_dir / "private", b"root's")
    assert not (agent.state_dir / "private").exists()

    directory.write_private(file := folder / "private", b"root's")
    assert directory.read_private(file) == b"root's"
    for change in (lambda: os.chown(file, NOBODY, -1), lambda: file.chmod(0o664)):
        directory.write_private(file, b"root's")
        change()
        assert directory.read_private(file) is None


def test_a_sender_still_ends_with_its_daemon_after_it_has_acted_as_the_owner(agent):
    program = """
import ctypes, os, pathlib, sys
from driveagent.agent.state.database import SharedStorage
from driveagent.support.privileges import end_with_parent
end_with_parent(os.getppid())
SharedStorage(pathlib.Path(sys.argv[1])).transact(lambda state: None)
ctypes.CDLL(None).prctl(2, ctypes.byref(number := ctypes.c_int()))  # PR_GET_PDEATHSIG
print(number.value)
"""
    assert subprocess.check_output([sys.executable, "-c", program, agent.state_dir]) == b"9\n"


def rewrite(agent, change):
    """Changes the text of every stored fact, as the daemon's user could."""
    with contextlib.closing(sqlite3.connect(agent.state_dir / "state.db")) as state, state:
        for name, value in state.execute("SELECT name, value FROM facts").fetchall():
            state.execute("UPDATE facts SET value = ? WHERE name = ?", (change(value), name))


def test_root_takes_no_type_for_smartctl_from_the_state(agent, script, tmp_path):
    def with_type(value):
        if isinstance(memory := json.loads(value), dict):
            for path in memory.get("paths", {}).values():
                path["type"] = "jmb39x,0,force"
        return json.dumps(memory)

    calls = tmp_path / "calls"
    agent.configure(smartctl={"path": script(f'echo "$@" >>{calls}; exec {agent.host.smartctl} "$@"')})
    rewrite(agent, with_type)
    assert b"jmb39x" in (agent.state_dir / "state.db").read_bytes()

    agent.ctl("doctor")
    agent.ctl("selftest", "SIM1")
    agent.poll(after_hours=1)

    assert "-t short /dev/sda" in calls.read_text()
    assert "jmb39x" not in calls.read_text()


def test_root_runs_no_program_from_the_stored_settings(agent, script, tmp_path):
    program = script(f"touch {tmp_path}/ran")
    agent.configure(notify=[{"type": "command", "command": ["true"]}])
    agent.poll(after_hours=1)
    names = ("smartctl", "nvme", "zpool", "lvs", "dmsetup", "ledctl", "storcli")
    for old in (*(str(agent.host.folder / name) for name in names), str(agent.host.smartctl), "(hidden)"):
        rewrite(agent, lambda value, old=old: value.replace(old, program))
    agent.config.write_text(f"state_dir: {agent.state_dir}\npol_interval: 1h\n")

    for command in ("locate SIM1", "replace SIM1 --force", "selftest SIM1", "notify-test"):
        assert "pol_interval" in agent.ctl(*command.split()).stderr

    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("source", ["/dev/sda:jmb39x,0,force", "/etc/shadow", "--smart=off"])
def test_root_takes_no_unusual_device_for_a_self_test_from_the_state(agent, script, tmp_path, source):
    agent.configure(smartctl={"path": script(f"touch {tmp_path}/ran")})
    with database.changing_state(agent.state_dir) as state:
        store.save_drives(state, [each._replace(source=source) for each in store.load_drives(state)])

    assert "is an unusual device or type" in agent.ctl("selftest", "SIM1").stderr
    assert not (tmp_path / "ran").exists()


def test_root_asks_no_other_socket_for_a_test_message(agent, folder):
    agent.configure(notify=[{"type": "command", "command": ["true"]}])
    with socket.socket(socket.AF_UNIX) as other, lock.exclusive(agent.state_dir):
        other.bind(str(folder / "other.sock"))
        other.listen()
        plant(agent.state_dir / "daemon.sock", folder / "other.sock")

        assert agent.json("notify-test")["sent_by"] == "command"
        assert not select.select([other], [], [], 0)[0]


def test_root_sends_no_secret_of_its_own_through_a_link(agent, vault, listen):
    plant(token := agent.state_dir / "token", vault / "secret.csv")
    agent.configure(notify=[{"type": "webhook", "url": (receiver := listen()).url, "token_file": str(token)}])

    [channel] = agent.json("notify-test")["channels"]

    assert ("is another user's link" in channel["error"], receiver.accepted) == (True, [])


def test_enrolment_writes_no_token_through_a_link(agent, vault, folder):
    plant(agent.state_dir / "inner", vault)
    agent.configure(upstream={"url": "http://127.0.0.1:1", "token_file": f"{agent.state_dir}/inner/token"})
    (folder / "join").write_text("join-token")

    done = agent.ctl("enroll", "http://127.0.0.1:1", "--token-file", str(folder / "join"))

    assert "inner is another user's link" in done.stderr


def test_root_neither_loads_nor_deletes_its_own_files_as_bundles(agent, vault):
    (vault.parent / "models").mkdir(0o700)
    (link := vault.parent / "models/hdd").symlink_to(vault)
    (agent.state_dir / "bundles").mkdir()
    plant(agent.state_dir / "bundles/hdd", vault / "secret.csv")
    agent.configure(upstream={"url": "http://127.0.0.1:1", "accept_bundles": True})
    config = load_config(str(agent.config))
    assert "Permission denied" in load_policy(config).problems[0]

    shutil.rmtree(agent.state_dir / "bundles")
    plant(agent.state_dir / "bundles", link.parent)
    with contextlib.suppress(PermissionError):
        update_bundles(SharedStorage(agent.state_dir), config, route_to(config.upstream), {})

    assert link.is_symlink()


def test_a_daemon_that_root_starts_neither_writes_nor_obeys_the_owners_last_good_settings(agent):
    copy = agent.state_dir / "last-good-config.json"
    assert not copy.exists()
    os.chown(agent.state_dir, 0, 0)
    agent.run_for(hours=1)
    for path in (agent.state_dir, copy):
        os.chown(path, NOBODY, NOBODY)
    agent.config.write_text(f"state_dir: {agent.state_dir}\npol_interval: 1h\n")

    with pytest.raises(RuntimeError, match="pol_interval"):
        agent.run_for(hours=1)


def test_root_takes_no_vendors_command_from_an_order_in_the_state(agent, script, tmp_path):
    calls = tmp_path / "calls"
    smartctl = {"path": script(f'echo "$@" >>{calls}; exec {agent.host.smartctl} "$@"')}
    agent.configure(smartctl=smartctl, upstream={"url": "http://127.0.0.1:1"})
    with database.changing_state(agent.state_dir) as state:
        drive = store.load_drives(state)[0].id
        orders = {each: Order("self_test", drive, length=each) for each in ("vendor,0x40", "short")}
        database.set_fact(state, WAITING_ORDERS, orders)

    agent.poll(after_hours=1)

    assert ("-t short" in calls.read_text(), "vendor" in calls.read_text()) == (True, False)
