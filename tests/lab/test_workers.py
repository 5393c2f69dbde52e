"""Local processes, and a real Dask scheduler with two workers on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import Client
from gnuradio.stcdma import StcdmaError, Sweep, Workers


@contextlib.contextmanager
def dask(folder, program, *arguments):
    command = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--host", "127.0.0.1"]
    command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *map(str, arguments)]
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def scheduler(tmp_path):
    file = tmp_path / "scheduler.json"
    with dask(tmp_path, "scheduler", "--port", 0, "--scheduler-file", file) as process:
        while not (file.exists() and file.read_text().endswith("}")):
            assert process.poll() is None
            time.sleep(0.05)
        yield json.loads(file.read_text())["address"], process


def test_a_cluster_that_loses_a_worker_gives_the_local_numbers(tmp_path, scheduler):
    address, _ = scheduler
    sweep = Sweep({"es_n0_db": [4, 8]}, {"blocks": 125}, min_trials=30, max_trials=30)
    options = (address, "--nthreads", 1, "--no-nanny")
    with (
        dask(tmp_path, "worker", *options) as doomed,
        dask(tmp_path, "worker", *options),
        Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=60)

        def end_one_midway(done):
            if done > 0.7 and doomed.poll() is None:
                executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
                assert min(executed.values()) > 0
                doomed.kill()
                doomed.wait()

        with Workers(scheduler=address) as workers:
            points = sweep.run(workers, progress=end_one_midway)
        assert len(client.nthreads()) == 1
    assert points == sweep.run(Workers(1))


def test_a_cluster_without_workers_or_scheduler_is_explained(tmp_path, scheduler, monkeypatch):
    monkeypatch.setattr("gnuradio.stcdma.lab.workers._CONNECT_SECONDS", 2)
    address, process = scheduler
    with pytest.raises(StcdmaError, match="has no workers"):
        Workers(scheduler=address)
    with pytest.raises(StcdmaError, match="not an address"):
        Workers(scheduler="no://such/scheme")
    with socket.socket() as deaf, pytest.raises(StcdmaError, match="no Dask scheduler answers"):
        deaf.bind(("127.0.0.1", 0))
        Workers(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")

    with dask(tmp_path, "worker", address, "--nthreads", 1, "--no-nanny"):
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
        with Workers(scheduler=address) as workers, pytest.raises(StcdmaError, match="lost"):
            for _ in workers.run(lambda rng: 0, 0, range(10_000)):
                process.kill()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(StcdmaError, match=r"gr-stcdma\[cluster\]"):
        Workers(scheduler="unused")


def test_a_local_worker_that_dies_is_reported():
    with Workers(2) as workers, pytest.raises(StcdmaError, match="worker process died"):
        list(workers.run(lambda rng: os._exit(1), 0, range(4)))


def test_local_workers_end_when_their_parent_is_killed():
    script = """
import os, time
from gnuradio.stcdma import Workers
workers = Workers(2)
print(next(workers.run(lambda rng: os.getpid(), 0, [0])), flush=True)
time.sleep(60)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        worker = int(parent.stdout.readline())
        assert Path(f"/proc/{worker}").exists()
        parent.kill()
        parent.communicate(timeout=30)  # the pipe stays open for as long as any worker lives
