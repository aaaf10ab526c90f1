"""The package as a user gets it, away from the checkout."""

import subprocess
import sys

import pytest

from simulator.agent import PROJECT
from simulator.drives import Drive, at


def run(*command, cwd):
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_install_polls_and_shows_the_status_without_numeric_libraries(way, tmp_path, make_agent):
    source = f"git+file://{PROJECT}"
    if way == "wheel":
        run("git", "clone", PROJECT, "clone", cwd=tmp_path)
        run(sys.executable, "-m", "build", "--outdir", "dist", "clone", cwd=tmp_path)
        [source] = (tmp_path / "dist").glob("*-py3-none-any.whl")
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    commands = tmp_path / "venv/bin"
    run(
        commands / "pip",
        "install",
        "--only-binary",
        ":all:",
        "--no-binary",
        "driveagent",
        source,
        cwd=tmp_path,
    )
    agent = make_agent([Drive("SIM1", "/dev/sda", script=(at(crc_errors=3),))])

    run(commands / "driveagentd", "--config", agent.config, "--once", cwd=tmp_path)
    status = run(commands / "driveagentctl", "--config", agent.config, "status", cwd=tmp_path)

    assert "1 ok" in status
    assert "%" in status
    [site] = (tmp_path / "venv/lib").glob("*/site-packages")
    assert not {path.name for path in site.iterdir()} & {"numpy", "lightgbm", "model", "agent", "simulator"}
