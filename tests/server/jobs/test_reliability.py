import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import select

from driveagent.server.jobs import scheduler
from driveagent.server.service import open_service
from driveagent.server.storage import tables
from simulator.agent import COMMANDS
from simulator.server import ServerProcess, web_session
from tests.server.harness import DAY, HOSTILE, HOUR, NOON, drive, reading


def fill(fleet):
    """Of 20 disks, 12 get a pending sector on the third of 10 days, and one of those fails on the sixth."""

    def disk(number, day):
        signals = {"power_on_hours": 9000 + 24 * day, "pending_sectors": int(number < 12 and day >= 2)}
        return drive(f"Z{number}", model=HOSTILE if number % 2 else "ST4000", signals=signals)

    days = ((number, day) for day in range(10) for number in range(20) if number or day < 6)
    flash = reading(drive("F1", kind="ssd"))
    fleet.send(*(reading(disk(number, day), NOON - (9 - day) * DAY) for number, day in days), flash)
    fleet.act("drives/ST4000_Z0/mark", outcome="failed")


def the_job(fleet):
    return next(job for job in scheduler.jobs_of(fleet.service) if job.name == "reliability")


def break_polars(monkeypatch, folder, line):
    """For the job's child process, which takes over this path."""
    (folder / "broken").mkdir()
    (folder / "broken/polars.py").write_text(line)
    monkeypatch.syspath_prepend(folder / "broken")


def test_without_a_failure_the_page_says_so_and_nothing_is_computed(fleet):
    fleet.send(reading(drive()))
    assert "reliability" in fleet.run_jobs()
    assert fleet.get("reliability") == {"computed": None, "problem": None, "fleets": []}
    assert "Too few failures to tell" in fleet.page("/reliability")


def test_the_figures_need_a_login_or_a_readers_token(fleet):
    assert web_session().get(f"{fleet.url}/api/v1/reliability").status_code == 401
    assert fleet.agent.get(f"{fleet.url}/api/v1/reliability").status_code == 403
    assert "/login" in web_session().get(f"{fleet.url}/reliability").url


@pytest.mark.slow
def test_the_job_stores_the_figures_once_a_day_and_the_page_only_reads_them(fleet):
    fill(fleet)
    assert "on their way" in fleet.page("/reliability")
    fleet.run_jobs()
    first = fleet.get("reliability")
    disks, flash = first["fleets"]
    rates = {each["model"]: each["annual"]["value"] for each in disks["failure_rates"]["by_model"]}
    assert rates == {HOSTILE: 0, "ST4000": pytest.approx(365 / 96)}
    assert disks["symptoms"][0]["survival"]["curve"][-1]["surviving"]["value"] == pytest.approx(11 / 12)
    assert flash["failure_rates"] is None
    fleet.act("drives/ST4000_Z1/mark", outcome="failed")
    fleet.run_jobs(after=23 * HOUR)
    assert fleet.get("reliability") == first
    fleet.run_jobs(after=HOUR)
    assert fleet.get("reliability")["fleets"][0]["failures"] == 2


def test_the_page_shows_rates_and_survival_and_warns_of_few_failures(fleet):
    fill(fleet)
    assert (
        fleet.command("reliability").out == "Computed the figures of 21 drives, for the page Reliability.\n"
    )
    page = fleet.page("/reliability")
    for words in (
        "186%",
        "380%",
        "1 to 2",
        "92% survive",
        "7 days later",
        "Too few failures to tell much",
        "&lt;script&gt;",
    ):
        assert words in page
    assert "<script" not in page
    assert "By age: ST4000" in fleet.page("/reliability?model=ST4000")
    assert "no drive is recorded as failed" in fleet.page("/reliability?kind=ssd")


def test_the_command_works_on_an_empty_database(fleet):
    assert fleet.json("reliability")["fleets"] == []
    assert "Too few failures to tell" in fleet.page("/reliability")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["export.csv", "export.parquet"])
def test_the_dashboard_has_the_figures_that_the_trainer_gives_for_the_export(fleet, tmp_path, name):
    fill(fleet)
    fleet.json("export", "--out", tmp_path / name)
    command = [COMMANDS / "driveagent-train", "reliability", tmp_path / name, "--whole-fleet", "--json"]
    ours, theirs = (
        fleet.json("reliability")["fleets"][0],
        json.loads(subprocess.check_output(command))["fleet"],
    )
    assert theirs["factors"] and theirs == {**ours, "returns": None}


def test_without_the_train_extra_the_page_says_how_to_get_it(fleet, monkeypatch, tmp_path):
    fill(fleet)
    break_polars(monkeypatch, tmp_path, "raise ModuleNotFoundError(name='polars')")
    fleet.run_jobs()
    assert "pip install &#39;driveagent[server,train]&#39;" in fleet.page("/reliability")


@pytest.mark.slow
def test_a_crash_keeps_the_earlier_figures_and_is_shown(fleet, monkeypatch, tmp_path):
    fill(fleet)
    earlier = fleet.json("reliability")["fleets"]
    break_polars(monkeypatch, tmp_path, "import os; os._exit(9)")
    fleet.run_jobs(after=DAY)
    assert fleet.get("reliability")["fleets"] == earlier
    assert "The last computation failed" in fleet.page("/reliability")


@pytest.mark.slow
def test_no_other_replica_takes_the_job_over_however_long_it_runs(fleet, monkeypatch, tmp_path, wait_for):
    fill(fleet)
    replica = open_service(fleet.service.config, fleet.service.now)
    held = (
        f"import os, time\nwhile not os.path.exists({str(tmp_path / 'go')!r}): time.sleep(0.05)\nos._exit(0)"
    )
    break_polars(monkeypatch, tmp_path, held)
    monkeypatch.setattr("driveagent.server.jobs.subprocess_job.HEARTBEAT", 0.05)

    def due():
        with replica.engine.connect() as connection:
            return connection.scalar(select(tables.jobs.c.due).where(tables.jobs.c.task == "reliability"))

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(scheduler.run_if_due, fleet.service, the_job(fleet))
        try:
            wait_for(due)
            fleet.now = NOON + 10 * scheduler.LEASE
            wait_for(lambda: due() > fleet.now)
            assert not scheduler.run_if_due(replica, the_job(fleet))
        finally:
            (tmp_path / "go").touch()
    assert running.result()
    replica.engine.dispose()


@pytest.mark.slow
def test_a_real_server_computes_the_figures_by_itself(fleet, database, tmp_path, wait_for):
    fill(fleet)
    with ServerProcess(tmp_path / "real", state_dir=str(tmp_path / "server"), database=database) as server:
        wait_for(lambda: fleet.get("reliability")["computed"], seconds=180)
    assert fleet.get("reliability")["fleets"][0]["failures"] == 1
    assert "Traceback" not in server.log.read_text()
