"""The networks' daily run on the server, for a simulated fleet."""

import re
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from driveagent.server.fleet import network_scores
from driveagent.server.fleet.daily_sort import GRACE
from driveagent.server.jobs import network_job, scheduler
from driveagent.server.storage.database import writing
from driveagent.support.clock import date_of, day_of
from driveagent.training.deep.simulate import simulate
from driveagent.training.methods.networks import WEIGHTS, is_installed
from simulator.postgresql import postgresql
from simulator.server import ServerProcess, web_session
from tests.server.harness import (
    DAY,
    NOON,
    Fleet,
    batch,
    copy_of_shipped,
    drive,
    event,
    every_item,
    pack,
    reading,
)
from tests.training.fleet import disks, saved, scored, succeed

needs_torch = pytest.mark.skipif(not is_installed(), reason="the extra `deep` is not installed")
SICK = "=SICK<b>"


@pytest.fixture(scope="module")
def networks(tmp_path_factory):
    folder, fleet = tmp_path_factory.mktemp("networks"), disks(count=420, days=70, follow_up=30)
    small = ("--sample-rows", 6000, "--members", 1, "--trees", 10, "--failure-window", 7, "--split", "none")
    for method, days in (("lstm", fleet), ("aptn", simulate([fleet], True))):
        data = saved(days, folder / f"{method}.parquet")
        succeed("train", data, "--method", method, "--out", folder / method, *small)
    return folder / "lstm", folder / "aptn"


def history(now):
    """60 drives in service, one of them sick, and 12 that have failed. It ends with a reading today."""
    events = []
    for number in range(72):
        serial, end = SICK if number == 0 else f"SIM{number}", 10 if number >= 60 else 0
        for days_ago in range(45, end - 1, -1):
            pending = max(0, 12 + end - days_ago) * 8 if number == 0 or end else 0
            signals = {"pending_sectors": pending, "reallocated_sectors": 0, "temperature_celsius": 30}
            signals["power_on_hours"] = 20_000 + number * 100 - days_ago * 24
            document = drive(serial, id=f"disk-{number}", signals=signals)
            events.append(reading(document, now - days_ago * DAY))
        if end:
            events.append(event("label", document, now - end * DAY, label={"outcome": "failed"}))
    return [events[start : start + 1000] for start in range(0, len(events), 1000)]


def test_the_job_is_off_unless_the_config_names_a_network(tmp_path):
    with Fleet(tmp_path) as fleet:
        assert "networks" not in fleet.run_jobs()
        assert fleet.get("network-scores") == {
            "date": None,
            "runs": [],
            "items": [],
            "total": 0,
            "next": None,
            "ignored": [],
        }


def test_a_wrong_folder_stops_the_server_with_one_line(tmp_path):
    done = ServerProcess(tmp_path, networks=[str(copy_of_shipped(tmp_path, "trees"))]).run("serve")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "holds trees; give those to" in done.stderr


def test_a_second_replica_that_did_the_same_run_stores_nothing(tmp_path):
    with Fleet(tmp_path) as fleet, writing(fleet.service.engine) as connection:
        run = network_scores.Run(day_of(NOON), "aptn-1", "ssd", False, 1, 2.0, 1, NOON)
        for weights in (b"first", b"second"):
            network_scores.store_run(connection, run, [network_scores.Score(1, 0.5, 1, True)], weights, 0)
        assert network_scores.latest_weights(connection, "aptn-1").weights == b"first"


@pytest.mark.slow
@pytest.mark.long
@needs_torch
def test_two_real_replicas_score_the_fleet_once_and_show_it_in_the_ranking_and_on_the_drives_page(
    networks, tmp_path, wait_for, monkeypatch
):
    now = time.time() - GRACE
    with postgresql() as (url, _):
        database = f"{url}/postgres"
        with Fleet(tmp_path, database=database) as fleet:
            fleet.now = now
            for events in history(now):
                fleet.post(pack(batch(events))).raise_for_status()
            reader = web_session(fleet.json("token", "create", "reader", "--role", "reader")["token"])
            yesterday = date_of(day_of(now) - 1)
            fleet.json("export", "--out", tmp_path / "export.parquet", "--to", yesterday)
        # As under the service's MemoryDenyWriteExecute, from Linux 6.3 on.
        (tmp_path / "sitecustomize.py").write_text("import ctypes; ctypes.CDLL(None).prctl(65, 1, 0, 0, 0)")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
        settings = {"database": database, "networks": list(map(str, networks))}
        replicas = [ServerProcess(tmp_path / name, **settings) for name in ("one", "two")]
        address = replicas[0].url

        def logs():
            return "".join(each.log.read_text() for each in replicas)

        try:
            with ThreadPoolExecutor() as pool:
                list(pool.map(ServerProcess.start, replicas))
            wait_for(lambda: logs().count("scored the fleet") == 2 or "ERROR" in logs(), 300)
            runs = reader.get(f"{address}/api/v1/network-scores").json()["runs"]
            items = every_item(reader, address, "network-scores")
            pages = [reader.get(address + path).text for path in ("/ranking", "/drives/disk-0")]
            whole = reader.get(f"{address}/ranking/network", params={"network": runs[1]["network"]}).text
        finally:
            for replica in replicas:
                replica.stop()

    assert logs().count("scored the fleet") == 2, logs()
    assert [(run["simulated"], run["updates"], run["drives"]) for run in runs] == [
        (True, 1, 60),
        (False, 0, 60),
    ]
    assert [each["drive"]["serial"] for each in items if each["top"]] == [SICK, SICK]
    assert {each["drive"]["risk"] for each in items} == {None}
    offline = scored(tmp_path / "export.parquet", "--model", networks[0]).filter(date=yesterday)
    assert sorted(each["score"] for each in items[60:]) == pytest.approx(sorted(offline["risk"]), abs=1e-4)
    assert whole.count('href="/drives/disk-') == 60
    for page in pages:
        assert all(run["network"] in page for run in runs)
        assert page.count("trained on simulated data") == 1
        assert f">{items[0]['score']:.3g}<" in page
        assert "on 1 of the last 3 days" in page
        assert SICK not in page
        assert not re.search(r"\d%", re.sub(r"top 2%|<[^>]*>", "", page))


@pytest.mark.slow
@needs_torch
@pytest.mark.long
def test_aptn_builds_on_yesterdays_update_and_a_failed_run_is_tried_again(networks, tmp_path, monkeypatch):
    folder = shutil.copytree(networks[1], tmp_path / "aptn")
    with Fleet(tmp_path, networks=[str(folder)]) as fleet:
        for events in history(NOON):
            fleet.send(*events)
        [job] = [each for each in scheduler.jobs_of(fleet.service) if each.name == "networks"]

        def run(after):
            fleet.now += after
            assert scheduler.run_if_due(fleet.service, job)
            with fleet.service.engine.connect() as connection:
                day = network_scores.last_day(connection, fleet.now)
                runs = network_scores.runs_of(connection, day)
                return [network_scores.latest_weights(connection, each.network) for each in runs]

        (folder / WEIGHTS).write_bytes(b"")
        assert run(0) == []
        shutil.copy(networks[1] / WEIGHTS, folder)
        [first] = run(job.interval)
        assert run(job.interval) == [first]
        fleet.act("drives/disk-1/mark", outcome="retired")
        [second] = run(DAY)

        assert (first.updates, second.updates) == (1, 2)
        assert len({(folder / WEIGHTS).read_bytes(), first.weights, second.weights}) == 3
        assert [each["days_in_top"] for each in fleet.items("network-scores", drive="disk-0")] == [2]
        assert [each["place"] for each in fleet.items("network-scores", drive="disk-1")] == [None]
        assert len(fleet.items("network-scores", date=date_of(day_of(NOON) - 1))) == 1

        monkeypatch.setitem(sys.modules, "torch", None)
        with pytest.raises(network_job.ConfigError, match=r"pip install 'driveagent\[deep\]'"):
            scheduler.running_jobs(fleet.service).__enter__()
