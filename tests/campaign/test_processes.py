"""Campaigns on real worker processes, local and Dask's, some of which are killed."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

import psutil
import pytest
from dask import config
from distributed import Client, LocalCluster

import everest_native as everest
from everest_native._campaign import cluster, state
from everest_native._campaign.pool import Failure, LocalPool
from everest_native._cli import main
from everest_native._sim import Field, Star, write_field

QUICK = {"pld_order": 1, "neighbors": 2}
FLAGS = ["--pld-order", "1", "--neighbors", "2"]
PATH = os.pathsep.join([str(Path(everest.__file__).parents[1]), os.environ.get("PYTHONPATH", "")])

# A user's script, with no __main__ guard. The third fit hangs, so that the run can be ended midway.
SCRIPT = """
import everest_native as everest, hooks
from everest_native._campaign import tasks
tasks.detrend = hooks.hanging
everest.campaign("in", "out", pld_order=1, neighbors=2, workers=1)
"""
HOOKS = """
import os, pathlib, time
from everest_native._campaign.tasks import detrend

def hanging(job, file, *rest):
    sign = job.output.parent / "hanging"
    if "201000003" in file and not sign.exists():
        (job.scratch / ".leftover.part").touch()
        sign.write_text(f"{os.getpid()}\\n")
        time.sleep(600)
    return detrend(job, file, *rest)

def deadly(job, file, *rest):
    return os.kill(os.getpid(), 9) if "201000003" in file else detrend(job, file, *rest)
"""


def wait_for(condition):
    deadline = time.monotonic() + 240  # only so that a failure ends
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def hanging_worker(folder):
    sign = folder / "hanging"
    wait_for(lambda: sign.exists() and sign.read_text().endswith("\n"))
    return psutil.Process(int(sign.read_text()))


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix in (".fits", ".csv")}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """The inputs, and an undisturbed run on two workers."""
    root = tmp_path_factory.mktemp("processes")
    stars = [Star(201000001 + i, 11.9 + i / 10, shape=(7, 7)) for i in range(10)]
    write_field(root / "in", Field(seed=3, cadences=160, trend=0.003), stars, compress=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("everest_native._campaign.figures.draw", lambda *_: [])  # slow, and tested elsewhere
        assert everest.campaign(root / "in", root / "out", workers=2, **QUICK)["cbvs"].all()
        yield root


@pytest.fixture
def start(local, tmp_path, monkeypatch):
    """Starts processes that can import `hooks`, and ends them after the test."""
    (tmp_path / "in").symlink_to(local / "in")
    (tmp_path / "hooks.py").write_text(HOOKS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "hooks", raising=False)
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:

        def launch(*arguments, **options):
            environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{PATH}"}
            process = stack.enter_context(subprocess.Popen([sys.executable, *arguments], env=environment, **options))
            stack.callback(process.kill)
            return process

        yield launch


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_leaves_no_worker_and_is_continued(local, tmp_path, start, blow):
    (tmp_path / "script.py").write_text(f"import signal; signal.signal(2, signal.default_int_handler){SCRIPT}")
    parent = start("script.py")
    worker = hanging_worker(tmp_path)
    wait_for(lambda: len(contents(tmp_path / "out")) == 2)
    parent.send_signal(blow)
    assert parent.wait() == -blow
    wait_for(lambda: ended(worker))
    scratch = tmp_path / "out" / state.FOLDER / "scratch"
    assert scratch.exists() == (blow == signal.SIGKILL)
    if blow == signal.SIGKILL:
        assert main(["campaign", "in", "-o", "out", "--workers", "1", *FLAGS]) == 0
        assert contents(tmp_path / "out") == contents(local / "out")
        assert not scratch.exists()


def test_a_star_that_kills_its_worker_fails_alone(tmp_path, start, monkeypatch, capsys):
    import hooks

    (tmp_path / "few").mkdir()
    for path in sorted((tmp_path / "in").iterdir())[:4]:
        (tmp_path / "few" / path.name).symlink_to(path)
    monkeypatch.setattr("everest_native._campaign.tasks.detrend", hooks.deadly)
    assert main(["campaign", "few", "-o", "out", "--workers", "1", *FLAGS]) == 1
    printed = capsys.readouterr()
    assert "201000003-c05_lpd-targ.fits.gz: its worker process died twice (signal 9" in printed.err
    assert "3 of 4 stars done" in printed.out


def test_workers_have_one_thread_and_draw_tasks_as_they_go(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    drawn = []
    work = ((drawn.append(i), partial(os.getenv, "OPENBLAS_NUM_THREADS")) for i in range(50))
    with closing(LocalPool(1)) as pool:
        for done, (_, threads) in enumerate(pool.run(work), 1):
            assert (threads, len(drawn)) == ("1", min(done + 1, 50))
        ((_, pid),) = pool.run([(0, os.getpid)])
        os.kill(pid, signal.SIGKILL)  # while it is idle
        outcomes = dict(pool.run([("sum", partial(sum, [1, 2])), ("bug", partial(int, "x"))]))
    assert outcomes["sum"] == 3
    assert outcomes["bug"].reason.startswith("unexpected ValueError")


def test_workers_that_cannot_start_end_the_run(monkeypatch):
    monkeypatch.setattr("everest_native._campaign.pool._START", "raise SystemExit(3)")
    with closing(LocalPool(1)) as pool, pytest.raises(everest.EverestError, match="do not start .exit status 3"):
        list(pool.run([(0, os.getpid)]))


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_files(local, tmp_path, start, monkeypatch):
    import hooks

    elsewhere = tmp_path / "elsewhere"  # where the relative paths below mean nothing
    elsewhere.mkdir()
    meeting = elsewhere / "scheduler.json"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask = partial(start, "-m", "dask", cwd=elsewhere)
    scheduler = dask("scheduler", *private, "--port", "0", "--scheduler-file", meeting)

    def announced():
        with suppress(OSError, ValueError):
            return json.loads(meeting.read_text())["address"]

    address = wait_for(announced)
    workers = [dask("worker", address, *private, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    monkeypatch.setattr("everest_native._campaign.tasks.detrend", hooks.hanging)
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2)
        watch = "import os, pathlib, time\ns = pathlib.Path('hanging')\n"
        watch += "while not (s.exists() and s.read_text()): time.sleep(0.1)\nos.kill(int(s.read_text()), 9)"
        start("-c", watch)
        assert main(["campaign", "in", "-o", "out", "--scheduler", address, *FLAGS]) == 0
        assert sorted(str(worker.poll()) for worker in workers) == ["-9", "None"]
        assert contents(tmp_path / "out") == contents(local / "out")

        # A client that is passed in stays the caller's.
        lost = next((tmp_path / "out").glob("*.fits"))
        lost.unlink()
        everest.campaign("in", "out", scheduler=client, **QUICK)
        assert contents(tmp_path / "out") == contents(local / "out")
        with pytest.raises(everest.EverestError, match="does not see .*same paths"):
            list(cluster.ClusterPool(client, tmp_path / "unshared", print).run([(0, os.getpid)]))

        # Once Dask has given up on a task, it is tried alone, and then it alone fails.
        client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
        pool = cluster.ClusterPool(client, tmp_path, print)
        for _ in range(2):
            dask("worker", address, *private, "--nthreads", "1", "--no-nanny")
        outcomes = dict(pool.run([("deadly", partial(os._exit, 1)), *((n, partial(abs, -n)) for n in range(4))]))
        assert isinstance(outcomes.pop("deadly"), Failure)
        assert outcomes == {n: n for n in range(4)}

    with closing(cluster.ClusterPool(address, tmp_path, print)) as pool:
        work = ((n, scheduler.kill() or partial(abs, n)) for n in range(3))
        with pytest.raises(everest.EverestError, match="scheduler is lost"):
            list(pool.run(work))


@pytest.fixture
def one_worker(start, monkeypatch):
    """A LocalCluster that closes its worker for good at each death, as it otherwise does by chance."""
    monkeypatch.setattr(cluster, "_POLL", 0.1)
    monkeypatch.setattr(cluster, "_POLLS_BEFORE_WARNING", -1)  # a worker may take any time to start
    monkeypatch.setattr(cluster, "_POLLS_BEFORE_GIVING_UP", 1200)
    settings = {"distributed.deploy.lost-worker-timeout": "1ms", "distributed.scheduler.allowed-failures": 0}
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with config.set(settings), LocalCluster(n_workers=1, threads_per_worker=1, **private) as made:
        yield made


def test_a_star_that_kills_a_local_clusters_only_worker_fails_alone(one_worker, tmp_path, monkeypatch):
    import hooks

    (tmp_path / "few").mkdir()
    for path in sorted((tmp_path / "in").iterdir())[:4]:
        (tmp_path / "few" / path.name).symlink_to(path)
    monkeypatch.setattr("everest_native._campaign.tasks.detrend", hooks.deadly)
    with pytest.warns(everest.EverestWarning):
        table = everest.campaign("few", "out", scheduler=one_worker, model="rPLD", pld_order=1)
    assert [error[:35] for error in table["error"]] == ["", "", "every Dask worker that took it died", ""]

    # The cluster stays the caller's, and is also kept up when only its address is given.
    with closing(cluster.ClusterPool(one_worker.scheduler_address, tmp_path, print)) as pool:
        # A worker that dies while its nanny starts is not restarted, and with this cluster's short timeout not closed.
        assert dict(pool.run([("ready", partial(abs, -1))])) == {"ready": 1}
        wait_for(lambda: not pool._keeper.unsettled(threads=1))
        outcomes = dict(pool.run([("deadly", partial(os._exit, 1)), ("sum", partial(sum, [1, 2]))]))
    assert (outcomes["deadly"].reason[:17], outcomes["sum"]) == ("every Dask worker", 3)
    one_worker.close()
    with pytest.raises(everest.InputError, match="has been closed"):
        everest.campaign("few", "out", scheduler=one_worker)


def test_a_result_that_dies_with_its_worker_is_computed_again(one_worker, tmp_path):
    """It has been reported as finished, and the only worker is gone before the pool asks for it."""

    def tasks():
        yield "sum", partial(sum, [1, 2])
        wait_for(lambda: any(task.state == "memory" for task in list(one_worker.scheduler.tasks.values())))
        wait_for(lambda: not pool._keeper.unsettled(threads=1))
        one_worker.sync(one_worker.workers[0].close)
        wait_for(lambda: not one_worker.scheduler.workers)

    with closing(cluster.ClusterPool(one_worker, tmp_path, print)) as pool:
        assert dict(pool.run(tasks())) == {"sum": 3}


def test_a_local_cluster_out_of_reach_is_given_up_on(one_worker, tmp_path, monkeypatch):
    with Client(one_worker.scheduler_address, set_as_default=False) as client:
        wait_for(lambda: client.get_metadata(["cluster-manager-info"], default={}))
        with monkeypatch.context() as patch:
            patch.setattr(LocalCluster, "_instances", ())  # as if it were another process's
            pool = cluster.ClusterPool(client, tmp_path, print)
        assert dict(pool.run([("sum", partial(sum, [1, 2]))])) == {"sum": 3}
        monkeypatch.setattr(cluster, "_POLLS_BEFORE_GIVING_UP", 3)
        outcomes = dict(pool.run([("deadly", partial(os._exit, 1))]))
        assert "lost all its workers" in outcomes["deadly"].reason
