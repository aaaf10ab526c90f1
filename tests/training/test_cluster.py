"""`--scheduler`, on a real Dask scheduler with two worker processes on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import NamedTuple

import pytest
from polars.testing import assert_frame_equal

from driveagent.support.errors import InputError
from driveagent.training import workers
from driveagent.training.data import dataset
from driveagent.training.data.split import Split
from driveagent.training.evaluation import score
from driveagent.training.fitting.sample import draw_sample
from driveagent.training.recipe import DEFAULTS
from tests.training.fleet import disks, refusal, saved, scored, succeed

# Even with no dashboard, each process has a port for its metrics.
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster(NamedTuple):
    address: str
    workers: list


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    contact = folder / "scheduler.json"
    with ExitStack() as stack:

        def start(role, *options):
            command = [Path(sys.executable).with_name("dask"), role, "--scheduler-file", contact, *LOOPBACK]
            environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(folder)}
            process = stack.enter_context(subprocess.Popen([*command, *options], env=environment))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        processes = [start("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
        with distributed.Client(scheduler_file=contact, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield Cluster(json.loads(contact.read_text())["address"], processes)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(dataset, "PARTITION_ROWS", 1500)
    return saved(disks(120, 70, follow_up=30), tmp_path / "fleet.parquet")


@pytest.mark.slow
def test_the_workers_build_the_same_features(cluster, file):
    with dataset.open_data([file], DEFAULTS["hdd"].signals) as data:
        here = draw_sample(data, DEFAULTS["hdd"], Split())
        with workers.working_on(cluster.address):
            there = draw_sample(data, DEFAULTS["hdd"], Split())
            processes = dataset.map_partitions(data, lambda _: time.sleep(0.2) or os.getpid(), "asking")
    assert_frame_equal(here, there, check_exact=True)
    assert set(processes) == {worker.pid for worker in cluster.workers}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["boosting", "random-forest"])
def test_the_workers_train_the_same_bundle(cluster, file, method, monkeypatch):
    def trained(name, *options):
        succeed("train", file, "--method", method, "--trees", 10, "--out", file.with_name(name), *options)
        return {each.name: each.read_text() for each in file.with_name(name).iterdir()}

    here = trained("here")
    # Whatever ran on this process's threads would now fail.
    monkeypatch.setattr(workers, "ThreadPoolExecutor", None)
    assert trained("there", "--scheduler", cluster.address) == here


@pytest.mark.slow
def test_an_error_on_a_worker_comes_back_as_itself(cluster):
    def refuse(name):
        raise InputError(f"{name}: is wrong")

    with pytest.raises(InputError, match=r"^this: is wrong$"), workers.working_on(cluster.address):
        workers.spread(refuse, ["this"], "refusing", "name")


@pytest.mark.slow
def test_a_worker_that_cannot_see_the_scratch_folder_is_named(cluster, monkeypatch):
    monkeypatch.setattr("driveagent.training.cluster.scratch_folder", lambda: nullcontext("/absent"))
    with pytest.raises(InputError, match=r"the worker tcp://127.0.0.1:\d+ cannot write .* set TMPDIR"):
        workers.working_on(cluster.address).__enter__()


@pytest.mark.slow
def test_the_decisions_are_the_same_although_a_worker_is_killed_while_it_scores(cluster, file, monkeypatch):
    here = scored(file, "--population", "fleet")
    assert_frame_equal(
        scored(file, "--population", "fleet", "--scheduler", cluster.address), here, check_exact=True
    )
    assess, victim, begun = score.assess_partition, cluster.workers[0].pid, file.with_name("begun")

    def assess_or_die(partition, folder, **others):
        """The victim finishes one partition, and dies half way through writing its second."""
        if os.getpid() == victim and begun.exists():
            (folder / f"{partition.number}.assessed").write_bytes(b"ARROW1")
            os.kill(victim, signal.SIGKILL)
        begun.touch() if os.getpid() == victim else time.sleep(0.5)
        return assess(partition, folder=folder, **others)

    monkeypatch.setattr(score, "assess_partition", assess_or_die)
    there = scored(file, "--population", "fleet", "--scheduler", cluster.address)

    assert cluster.workers[0].wait(10) == -signal.SIGKILL
    assert_frame_equal(there, here, check_exact=True)


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_refused(file, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("driveagent.training.cluster.WAIT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert f"--scheduler {address}: cannot connect" in refusal("evaluate", file, "--scheduler", address)


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setattr(workers, "find_spec", lambda name: None)
    assert "driveagent[cluster]" in refusal("evaluate", "absent.csv", "--scheduler", "tcp://127.0.0.1:1")
