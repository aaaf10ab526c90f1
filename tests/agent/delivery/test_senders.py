"""The daemon leaves all sending to children that end."""

import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from simulator.drives import Drive, at

FAILING = Drive("SIM1", "/dev/sda", script=(at(failing=True),))


def children(pid):
    return [int(each) for each in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def test_the_daemon_never_loads_what_sending_and_parsing_the_config_take(make_agent, listen):
    upstream, hook = listen(), listen()
    agent = make_agent(
        [FAILING], upstream={"url": upstream.url}, notify=[{"type": "webhook", "url": hook.url}]
    )
    program = (
        "import sys; from driveagent.agent import daemon; daemon.main(sys.argv[1:]); print(*sys.modules)"
    )

    loaded = subprocess.check_output(
        [sys.executable, "-c", program, "--config", agent.config, "--once"], text=True
    )

    assert upstream.requests and hook.requests
    assert not {"requests", "ssl", "yaml"} & set(loaded.split())


def test_between_polls_there_is_one_process_with_one_thread(make_agent, listen, start, wait_for):
    agent = make_agent(
        [FAILING], upstream={"url": listen().url}, notify=[{"type": "command", "command": "true"}]
    )
    daemon = start(agent)

    wait_for(lambda: "upstream in sync" in agent.ctl("status").stdout and not children(daemon.pid))

    assert len(list(Path(f"/proc/{daemon.pid}/task").iterdir())) == 1


def test_a_killed_sender_is_told_and_replaced_and_none_outlives_the_daemon(
    make_agent, start, script, tmp_path, wait_for
):
    command = script(f"""echo $PPID >>{tmp_path}/senders
        while grep -qs ') [^Z]' /proc/$PPID/stat; do sleep 0.1; done; touch {tmp_path}/gone-$PPID""")
    daemon = start(make_agent([FAILING], notify=[{"type": "command", "command": command, "timeout": "5m"}]))
    (senders := tmp_path / "senders").touch()

    os.kill(int(wait_for(senders.read_text)), signal.SIGKILL)
    [second] = wait_for(lambda: senders.read_text().split()[1:])
    daemon.kill()

    wait_for((tmp_path / f"gone-{second}").exists)
    assert "command: its sender was ended by signal 9; keeping the data" in (tmp_path / "log").read_text()


def test_damage_that_only_a_sender_meets_is_mended_by_the_daemon(make_agent, listen):
    upstream = listen()
    upstream.respond = lambda request: (503, b"", {})
    agent = make_agent([FAILING], upstream={"url": upstream.url})
    agent.poll()
    with closing(sqlite3.connect(agent.state_dir / "state.db")) as state, state:
        state.execute("UPDATE outbox SET body = x'00' WHERE seq = (SELECT max(seq) FROM outbox)")
    upstream.respond = lambda request: (200, {}, {})

    log = agent.poll(after_hours=1)

    assert "a stored record is garbled; set it aside" in log
    assert "upstream in sync" in agent.ctl("status").stdout
