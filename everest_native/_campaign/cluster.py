"""Runs tasks on dask.distributed."""

import asyncio
import itertools
import os
import queue
import secrets
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from .._base.errors import EverestError, InputError, import_extra
from .._base.warnings import CodedWarning
from .._version import __version__
from .local_cluster import LocalKeeper
from .pool import Failure, Label, Task, attempt

_POLL = 5.0  # seconds between looks at the cluster's size
_NO_WORKERS = CodedWarning("no_workers", "the Dask cluster has no workers. The run goes on when one joins")
_POLLS_BEFORE_WARNING = 6
_POLLS_BEFORE_GIVING_UP = 24  # on a LocalCluster without workers
_DESERTED = Failure("the Dask LocalCluster lost all its workers. See their logs, start it anew, and run again")


def _checked(version: str, scratch: Path, task: Task) -> Any:
    """Runs on the worker. What this raises ends the run, since it would hold for every star."""
    if version != __version__:
        raise EverestError(f"it has everest-native {__version__}, and this machine {version}")
    if not os.path.isdir(scratch):
        raise EverestError(f"it does not see {scratch}")
    return attempt(task)


@contextmanager
def _in_contact() -> Iterator[None]:
    """Around calls of the client alone, so that a fault of this machine is not blamed on the scheduler."""
    try:
        yield
    except (OSError, CancelledError, RuntimeError) as error:
        raise EverestError(
            f"the Dask scheduler is lost ({type(error).__name__}: {error}). Once it is back, the same command continues"
        ) from None


def _check_cluster(cluster: Any) -> None:
    if getattr(getattr(cluster, "status", None), "name", "") in ("closing", "closed"):
        raise InputError("scheduler is a Dask cluster that has been closed. Call campaign while it is open")
    if isinstance(cluster, type) or not hasattr(cluster, "scheduler_address"):
        raise InputError(f"scheduler is {cluster!r}, but must be a Dask scheduler's address, a Client or a cluster")


class ClusterPool:
    cores = 1  # a task fills one of Dask's threads

    def __init__(self, scheduler: Any, scratch: Path, say: Callable[[CodedWarning], None]) -> None:
        self._distributed = import_extra("distributed", "cluster")
        self._scratch, self._say = scratch, say
        self._owned = not isinstance(scheduler, self._distributed.Client)
        self._staffed = self._lost = False  # whether it has had workers, and whether they are gone for good
        if self._owned and not isinstance(scheduler, str):
            _check_cluster(scheduler)
        try:
            self._client = self._distributed.Client(scheduler, set_as_default=False) if self._owned else scheduler
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error}). Give the address that 'dask scheduler' prints"
            ) from None
        with _in_contact():
            self._keeper = LocalKeeper(self._distributed, self._client)

    def run(self, tasks: Iterable[tuple[Label, Task]]) -> Iterator[tuple[Label, Any]]:
        # Dask blames every task that a dying worker holds, waiting ones too. Alone, only the guilty fail.
        suspects: list[tuple[Label, Task]] = []
        yield from self._stream(iter(tasks), suspects, alone=False)
        guilty: list[tuple[Label, Task]] = []
        for suspect in suspects:
            yield from self._stream(iter([suspect]), guilty, alone=True)
        for label, _ in guilty:
            yield label, Failure("every Dask worker that took it died. See their logs, and their memory limit")

    def close(self) -> None:
        if self._owned:
            self._client.close()

    def _stream(
        self, tasks: Iterator[tuple[Label, Task]], killers: list[tuple[Label, Task]], alone: bool
    ) -> Iterator[tuple[Label, Any]]:
        """Keeps a few tasks for each thread in flight, so that no memory grows with their number."""
        flying: dict[Future[Any], tuple[Any, Label, Task]] = {}  # by the result's delivery, with Dask's future
        landed: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        threads = deserted = 0
        try:
            for turn in itertools.count():
                if self._lost:
                    yield from ((label, _DESERTED) for _, label, _ in flying.values())
                    yield from ((label, _DESERTED) for label, _ in tasks)
                    return
                if turn % max(threads, 1) == 0 or deserted or alone:
                    with _in_contact():
                        threads = sum(self._client.nthreads().values())
                    self._staffed = self._staffed or threads > 0
                    self._keeper.refill()
                # A worker that Dask never finishes closing must not hold the run for ever.
                held = alone and turn <= _POLLS_BEFORE_GIVING_UP // 4 and self._keeper.unsettled(threads)
                room = 0 if held else 2 * threads + 1
                for label, task in itertools.islice(tasks, max(room - len(flying), 0)):
                    call = partial(_checked, __version__, self._scratch, task)
                    with _in_contact():
                        future = self._client.submit(call, key=f"everest-{secrets.token_hex(12)}")
                        delivery = self._fetch(future)
                    flying[delivery] = future, label, task
                    delivery.add_done_callback(landed.put)
                if not flying and not held:
                    return
                try:
                    delivery = landed.get(timeout=_POLL)
                except queue.Empty:
                    deserted = 1 if threads else deserted + 1
                    if deserted == _POLLS_BEFORE_WARNING:
                        self._say(_NO_WORKERS)
                    self._lost = deserted > _POLLS_BEFORE_GIVING_UP and self._staffed and self._keeper.expects_workers
                    continue
                deserted = 0
                with _in_contact():
                    outcomes = list(self._collect(delivery, *flying.pop(delivery), killers))
                yield from outcomes
                if alone:
                    return
        finally:
            for delivery, (future, _, _) in flying.items():
                with suppress(RuntimeError):  # the client's event loop has ended, and the delivery with it
                    delivery.cancel()
                future.release()

    def _fetch(self, future: Any) -> Future[Any]:
        """The result, once it is on this machine.

        A finished task's result stays on its worker and dies with it. Asking for it would then block until a
        worker has computed it again, and meanwhile nothing would start that worker.
        """

        async def gather() -> Any:
            return await future

        return asyncio.run_coroutine_threadsafe(gather(), self._client.loop.asyncio_loop)

    def _collect(
        self, delivery: Future[Any], future: Any, label: Label, task: Task, killers: list[tuple[Label, Task]]
    ) -> Iterator[tuple[Label, Any]]:
        try:
            result = delivery.result()
        except self._distributed.KilledWorker:
            killers.append((label, task))
            return
        except Exception as error:
            if future.status != "error":
                raise
            raise EverestError(
                f"a Dask worker cannot take part: {error}. The scheduler and every worker need this release of "
                "everest-native, and the workers must see the input and output folders at the same paths"
            ) from error
        finally:
            future.release()  # or Dask would compute it again if its worker died
        yield label, result
