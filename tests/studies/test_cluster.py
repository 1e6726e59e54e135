"""A real Dask scheduler and two worker processes, on loopback only."""

import functools
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import geopandas
import psutil
import pytest
import shapely

from sitscape.population.errors import InputError
from sitscape.studies import cluster as cluster_module
from sitscape.studies import run_study
from sitscape.studies.input_bundle import Bundle, name_files
from sitscape.studies.inputs import resolve
from sitscape.studies.parallel import run_tasks
from sitscape.studies.registry import load_study
from sitscape.studies.species import Parameter, Species
from sitscape.studies.sweep_runs import _run_study
from sitscape.studies.worker import WorkerDiedError

distributed = pytest.importorskip("distributed")

# Dask serves health checks over HTTP even with no dashboard, so that is kept to loopback too.
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
HOST_PID = "__import__('os').getppid()"


def wait_until(condition):
    for _ in range(1200):
        if found := condition():
            return found
        time.sleep(0.05)
    pytest.fail("it never happened")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder, processes = tmp_path_factory.mktemp("cluster"), []

    def start(role, *words):
        processes.append(
            subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{role}", *words, *LOOPBACK],
                cwd=folder,
                env=os.environ | {"TMPDIR": str(folder)},
                stderr=subprocess.DEVNULL,
            )
        )

    def address():
        try:
            return json.loads((folder / "scheduler.json").read_text())["address"]
        except (OSError, ValueError):
            return None

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        found = wait_until(address)
        for _ in range(2):
            start("worker", found, "--nthreads", "1", "--no-nanny")
        with distributed.Client(found, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=found, scheduler=processes[0], workers=processes[1:])
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def study(tmp_path):
    core = geopandas.GeoDataFrame(geometry=[shapely.box(500e3, 4e6, 501e3, 4.001e6)], crs=32630)
    core.to_file(tmp_path / "core.shp")
    fly = {"diffusion": Parameter(0.004, "km^2/day", "synthetic", (0.002, 0.006))}
    Species("Fly", fly | {"death": Parameter(0.1)}).write(tmp_path / "fly.toml")
    return {"core": "core.shp", "species": "fly.toml", "cell_size": 200}


def test_tables_are_identical_here_and_on_the_cluster(cluster, study, tmp_path):
    lines = [f"{key} = {value!r}" for key, value in ({"study": "buffer"} | study).items()]
    (tmp_path / "buffer.toml").write_text("\n".join(lines))
    keys = {"file": tmp_path / "buffer.toml", "species": tmp_path / "fly.toml", "draws": 4}
    here = run_study("sweep", vary="birth=0,0.5", workers=1, **keys)
    there = run_study("sweep", vary="birth=0,0.5", scheduler=cluster.address, **keys)
    assert [here.summary[key] for key in ("answered", "no_answer", "failed")] == [4, 4, 0]
    for key in ("runs", "percentiles", "drivers", "notes"):
        assert here.summary[key] == there.summary[key]
    assert here.assumptions == there.assumptions


@pytest.mark.filterwarnings("ignore::sitscape.population.errors.SitscapeWarning")
def test_workers_need_no_file_of_ours(cluster, study, tmp_path):
    buffer, bundle = load_study("buffer"), Bundle()
    inputs = resolve(buffer.model, study, tmp_path)
    expected = buffer.function(inputs).summary["width_m"]
    bundle.add(inputs)
    task = functools.partial(_run_study, "buffer", bundle.ship())
    for path in tmp_path.iterdir():
        path.unlink()
    ((_, (run, _)),) = run_tasks(task, [name_files(inputs)], scheduler=cluster.address)
    assert run.numbers["width_m"] == pytest.approx(expected, rel=1e-9)


def test_a_task_that_always_crashes_fails_alone_and_spares_the_cluster(cluster):
    tasks = ["1", "__import__('os')._exit(7)", "1 / 0", "4"]
    outcomes = dict(run_tasks(eval, tasks, scheduler=cluster.address))
    assert [type(outcomes[i]) for i in range(4)] == [int, WorkerDiedError, ZeroDivisionError, int]
    assert [worker.poll() for worker in cluster.workers] == [None, None]


def test_nothing_runs_on_after_the_caller_has_gone(cluster, tmp_path):
    long = f"open({str(tmp_path / 'began')!r}, 'w') and __import__('time').sleep(600)"
    with closing(run_tasks(eval, ["1", long], scheduler=cluster.address)) as outcomes:
        assert next(outcomes) == (0, 1)
        wait_until((tmp_path / "began").exists)
    hosts = [psutil.Process(worker.pid) for worker in cluster.workers]
    assert wait_until(lambda: not any(host.children() for host in hosts))


def test_a_worker_with_another_version_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(cluster_module, "VERSION", "99")
    with pytest.raises(InputError, match="Install the same version"):
        list(run_tasks(abs, [1], scheduler=cluster.address))


def test_losing_a_worker_loses_nothing_and_losing_all_is_an_error(cluster, monkeypatch):
    """This ends the cluster, so it comes last."""
    tasks = [f"__import__('time').sleep(0.05) or ({i}, {HOST_PID})" for i in range(40)]
    outcomes, victim = {}, None
    for index, outcome in run_tasks(eval, tasks, scheduler=cluster.address):
        outcomes[index] = outcome
        if victim is None:
            (victim,) = (worker for worker in cluster.workers if worker.pid == outcome[1])
            victim.kill()
    assert [outcomes[i][0] for i in range(40)] == list(range(40))
    assert {host for _, host in outcomes.values()} == {worker.pid for worker in cluster.workers}

    for worker in cluster.workers:
        worker.kill()
    with monkeypatch.context() as patch, pytest.raises(InputError, match="has had no worker"):
        patch.setattr(cluster_module, "NO_WORKER_SECONDS", 0.5)
        list(run_tasks(abs, [1], scheduler=cluster.address))

    def kill_scheduler_and_count(*arguments, count=cluster_module._count_threads):
        cluster.scheduler.kill()
        return count(*arguments)

    monkeypatch.setattr(cluster_module, "_count_threads", kill_scheduler_and_count)
    with pytest.raises(InputError, match="stopped working"):
        list(run_tasks(abs, [1], scheduler=cluster.address))


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.3)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        list(run_tasks(abs, [1], scheduler=f"tcp://127.0.0.1:{port}"))


def test_a_missing_extra_is_a_clear_error(cluster, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"sitscape\[cluster\]"):
        list(run_tasks(abs, [1], scheduler=cluster.address))
