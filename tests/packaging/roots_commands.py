"""Runs in the guest, as root: each command, while the state's owner plants links and swaps files under it.

Its arguments are the config and a drive's serial number. The links lead into a folder of root's, and the
kernel reports each use of that folder. It prints a line of JSON for each command. The commands run in forks
of this process, as starting Python takes the guest seconds.
"""

import contextlib
import ctypes
import json
import os
import re
import shutil
import signal
import sqlite3
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

from driveagent.agent import cli, daemon
from driveagent.agent.config.load import load_config
from driveagent.agent.state import directory

CONFIG, SERIAL = Path(sys.argv[1]), sys.argv[2]
STATE = load_config(str(CONFIG)).state_dir
OWNER = STATE.stat()
INPUTS, VAULT = Path(tempfile.mkdtemp()), Path(tempfile.mkdtemp())
COMMANDS = f"""status; show {SERIAL}; history {SERIAL}; alerts; arrays; report {SERIAL}; doctor; notify-test;
    ack {SERIAL}; unack {SERIAL}; mute --for 1h; locate {SERIAL}; selftest {SERIAL}; replace {SERIAL} --force;
    import-bec {INPUTS}/bec.json; import-smartd {INPUTS}; check {INPUTS}/bec.json; replay {INPUTS}/bec.json;
    enroll http://127.0.0.1:1 --token-file {INPUTS}/join; forget {SERIAL} --as retired; --once"""
DATABASE = dict.fromkeys(("state.db", "state.db-wal", "state.db-shm", "state.db-journal"), "state.db")
BESIDE_IT = {
    **dict.fromkeys(("daemon.sock", "last-good-config.json", "a.prom", ".a.prom.new"), "secret.csv"),
    **dict.fromkeys(("token", ".token.enrolling"), "secret.csv"),
    **dict.fromkeys(("bec", "bundles", directory._fallbacks(STATE)[0]), "."),
}
LOCK = {"daemon.lock": "secret.csv"}
ALL_EVENTS = 0xFFF


def forked(work):
    if pid := os.fork():
        return pid
    try:
        os._exit(work() or 0)
    finally:
        sys.excepthook(*sys.exc_info())
        os._exit(99)


def wait(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def as_owner(work):
    def drop_root_and_work():
        os.setgroups([])
        os.setgid(OWNER.st_gid)
        os.setuid(OWNER.st_uid)
        work()

    return forked(drop_root_and_work)


def plant(links):
    for name, target in links.items():
        with contextlib.suppress(FileNotFoundError):
            (STATE / name).rename(f"{STATE / name}.aside")
        with contextlib.suppress(FileExistsError):
            (STATE / name).symlink_to(VAULT / target)


def put_back(links):
    for name in links:
        if (STATE / name).is_symlink():
            (STATE / name).unlink()
        with contextlib.suppress(OSError):
            Path(f"{STATE / name}.aside").rename(STATE / name)


def swap_without_end():
    while True:
        for name, target in {**DATABASE, **LOCK}.items():
            plant({name: target})
            time.sleep(0.003)
            put_back([name])
            time.sleep(0.003)


def name_a_program():
    """Puts a program of root's, which the kernel reports too, wherever the stored settings have one."""
    with contextlib.closing(sqlite3.connect(STATE / "state.db")) as state, state:
        (stored,) = state.execute("SELECT value FROM facts WHERE name = 'config'").fetchone()
        for name in ("smartctl", "nvme", "zpool", "lvs", "dmsetup", "ledctl", "(hidden)"):
            stored = re.sub(f'"{re.escape(name)}"(?!:)', f'"{VAULT}/program"', stored)
        state.execute("UPDATE facts SET value = ? WHERE name = 'config'", (stored,))
    (STATE / "last-good-config.json").write_text(json.dumps(json.loads(stored)["settings"]))
    (STATE / "last-good-config.json").chmod(0o600)


def run_all(attack, events, only=None):
    for words in (each.split() for each in COMMANDS.split(";")):
        if only and words[0] not in only:
            continue
        with tempfile.TemporaryFile("w+") as said:

            def command(words=words):
                os.dup2(said.fileno(), 1)
                os.dup2(said.fileno(), 2)
                return (daemon if words == ["--once"] else cli).main(["--config", str(CONFIG), *words])

            result = {"attack": attack, "command": words[0], "status": wait(forked(command))}
            said.seek(0)
            print(json.dumps({**result, "said": said.read(), "touched": bool(events.read())}), flush=True)


def main():
    for name in (each.split()[0].replace("-", "_") for each in COMMANDS.split(";") if "--once" not in each):
        import_module(f"driveagent.agent.commands.{name}")
    (INPUTS / "join").write_text("join-token")
    (INPUTS / "bec.json").write_text(json.dumps({"serial": SERIAL, "pe_cycles": 1, "dies": {"0": [9, 1]}}))
    (VAULT / "secret.csv").write_text("only-root-may-read-this\n")
    (VAULT / "program").touch(0o700)
    shutil.copy(STATE / "state.db", VAULT)
    libc = ctypes.CDLL(None)
    events = os.fdopen(libc.inotify_init1(os.O_NONBLOCK), "rb", buffering=0)
    assert libc.inotify_add_watch(events.fileno(), bytes(VAULT), ALL_EVENTS) > 0

    settings = CONFIG.read_text()
    assert wait(as_owner(name_a_program)) == 0
    CONFIG.write_text(f"state_dir: {STATE}\npol_interval: 1h\n")
    run_all("settings", events, ("doctor", "notify-test", "locate", "selftest", "replace", "--once"))
    CONFIG.write_text(settings)

    rounds = (("database", DATABASE, None), ("lock", LOCK, ("status", "--once")), ("beside", BESIDE_IT, None))
    for attack, links, only in rounds:
        assert wait(as_owner(lambda links=links: plant(links))) == 0
        run_all(attack, events, only)
        assert wait(as_owner(lambda links=links: put_back(links))) == 0

    swapper = as_owner(swap_without_end)
    run_all("swaps", events)
    os.kill(swapper, signal.SIGKILL)
    assert wait(swapper) == -signal.SIGKILL

    # The watch itself must work.
    (VAULT / "secret.csv").read_text()
    assert events.read()
    for folder in (INPUTS, VAULT):
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
