"""A real driveagent-server on loopback, for tests, demos and benchmarks."""

from __future__ import annotations

import json
import os
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import requests
import yaml

from simulator.agent import COMMANDS, PROJECT, Completed

START_SECONDS = 90
RELEASE_COMMITS = {"0.1.0": "4b3ad03", "0.2.0": "1d1f732"}


def free_port() -> int:
    """A port on loopback that nothing listens on now."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def web_session(token: str | None = None) -> requests.Session:
    """An HTTP session for loopback, with this bearer token."""
    session = requests.Session()
    # A proxy from the environment would not reach this machine's loopback.
    session.trust_env = False
    if token:
        session.headers["Authorization"] = f"Bearer {token}"
    return session


def wait_until_up(process: subprocess.Popen[bytes], log: Path, is_up: Callable[[], bool]) -> None:
    """Waits until the process is up. If it ends or takes too long, raises an error with its log."""
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError):
            if is_up():
                return
        time.sleep(0.05)
    process.kill()
    raise RuntimeError(f"it did not start: {log.read_text()}")


def unpack_release(version: str, folder: Path) -> Path:
    """Takes a release from the repository's history. Returns the folder to import it from."""
    (tree := folder / version / "driveagent").mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", RELEASE_COMMITS[version]], cwd=PROJECT)
    subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    return tree.parent


class ServerProcess:
    """A driveagent-server with its own config and state in a folder."""

    def __init__(
        self, folder: Path, port: int | None = None, code: Path | None = None, **settings: Any
    ) -> None:
        """`code` is a folder with another release's `driveagent` package, to run in place of this one."""
        self._environment = {**os.environ, "PYTHONPATH": str(code)} if code else None
        folder.mkdir(parents=True, exist_ok=True)
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.config, self.log = folder.resolve() / "server.yaml", folder.resolve() / "server.log"
        self.config.write_text(
            yaml.safe_dump({"listen": f"127.0.0.1:{self.port}", "state_dir": "state", **settings})
        )
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> ServerProcess:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def run(self, *arguments: str) -> Completed:
        """Runs one of the server's commands."""
        return subprocess.run(
            self._command(*arguments), capture_output=True, text=True, check=False, env=self._environment
        )

    def json(self, *arguments: str) -> Any:
        """Runs a command that must succeed, and returns its JSON."""
        if (done := self.run(*arguments, "--json")).returncode:
            raise RuntimeError(done.stderr)
        return json.loads(done.stdout)

    def token(self, role: str) -> str:
        """Creates a token of this role, and returns its secret."""
        return str(self.json("token", "create", role, "--role", role)["token"])

    def start(self) -> None:
        """Starts the server, and waits until it answers."""
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command("serve"), stdout=log, stderr=log, env=self._environment
            )
        wait_until_up(self.process, self.log, lambda: web_session().get(f"{self.url}/healthz", timeout=60).ok)

    def stop(self) -> None:
        """Stops the server with SIGTERM."""
        if self.process:
            self.process.terminate()
            self.process.wait()

    def kill(self) -> None:
        """Stops the server with SIGKILL."""
        if self.process:
            self.process.kill()
            self.process.wait()

    def _command(self, *arguments: str) -> list[str]:
        """The command line for these arguments."""
        return [str(COMMANDS / "driveagent-server"), "--config", str(self.config), *arguments]
