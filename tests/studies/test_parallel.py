import os
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from sitscape.population.errors import InputError, SitscapeWarning
from sitscape.studies.parallel import run_tasks
from sitscape.studies.worker import WorkerDiedError

DIE = "__import__('os')._exit(7)"


def evaluate(*expressions, **where):
    return [outcome for _, outcome in sorted(run_tasks(eval, expressions, **where))]


def test_errors_and_crashes_cost_only_their_own_task():
    outcomes = evaluate("1 + 1", "1 / 0", DIE, "print('noise') or 3", "lambda: 0", "4", workers=2)
    assert [outcomes[i] for i in (0, 3, 5)] == [2, 3, 4]
    assert isinstance(outcomes[1], ZeroDivisionError)
    assert isinstance(outcomes[2], WorkerDiedError)
    assert "exit code 7" in str(outcomes[2])
    assert "pickle" in str(outcomes[4])


def test_a_task_whose_worker_is_killed_once_is_run_again(tmp_path):
    mark = str(tmp_path / "tried")
    once = f"__import__('os').path.exists({mark!r}) or (open({mark!r}, 'w'), {DIE})"
    assert evaluate("1", once, "3", workers=1) == [1, True, 3]


def test_notes_reach_the_caller():
    with pytest.warns(SitscapeWarning, match="a doubt"):
        evaluate("__import__('sitscape.population.errors', fromlist=['_']).note('a doubt')")


def test_tasks_are_single_threaded(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    numba, pools = evaluate(
        "__import__('numba').config.NUMBA_NUM_THREADS",
        "[pool['num_threads'] for pool in __import__('threadpoolctl').threadpool_info()]",
        workers=1,
    )
    assert numba == 1
    assert set(pools) <= {1}


def test_leaving_early_stops_the_work():
    before = set(psutil.Process().children())
    with closing(run_tasks(time.sleep, [0, 600, 600, 600], workers=2)) as outcomes:
        assert next(outcomes) == (0, None)
        assert set(psutil.Process().children()) - before
    assert not set(psutil.Process().children()) - before


@pytest.mark.parametrize("workers", [0, 100_000])
def test_an_impossible_number_of_workers_is_refused(workers):
    with pytest.raises(InputError, match="--workers"):
        evaluate("1", workers=workers)


def test_a_script_with_no_main_guard_works_and_leaves_no_orphan_when_killed(tmp_path):
    # On Linux even a task that never lets another thread run must end.
    busy = "sum(range(10**14))" if sys.platform == "linux" else "__import__('time').sleep(600)"
    script = tmp_path / "script.py"
    script.write_text(
        "from sitscape.studies.parallel import run_tasks\n"
        f"""for _, pid in run_tasks(eval, ["__import__('os').getpid()", {busy!r}], workers=1):\n"""
        "    print(pid, flush=True)\n"
    )
    settings = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, env=settings) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        time.sleep(0.2)
        parent.kill()
    for _ in range(300):
        try:
            if worker.status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.1)
    worker.kill()
    pytest.fail("the worker outlived its command")
