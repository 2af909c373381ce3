"""Runs tasks in worker processes on this machine.

The standard library's pools do not serve: they import the user's script again, and one worker's death
breaks all of them. These workers are fresh interpreters, and each holds one task at a time.
"""

import os
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, Protocol, TypeVar

from .._base.errors import EverestError, system_code

Label = TypeVar("Label")
Task = Callable[[], Any]

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(int(sys.argv[1]))"
_MOST_FAILED_STARTS = 3


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a task that raised an error, or whose worker died."""

    reason: str
    code: int | None = None  # errno, if the system was the cause


class Pool(Protocol):
    cores: int  # that a few tasks may share out as threads

    def run(self, tasks: Iterable[tuple[Label, Task]]) -> Iterator[tuple[Label, Any]]:
        """Each label with its task's result or Failure, as they finish. Tasks are drawn only as needed."""

    def close(self) -> None: ...


def attempt(task: Task) -> Any:
    try:
        return task()
    except EverestError as error:
        return Failure(str(error), system_code(error))
    except MemoryError:
        return Failure("there was not enough memory. Run again with fewer workers")
    except OSError as error:
        return Failure(f"a file cannot be read or written: {error}", error.errno)
    except Exception as error:  # a bug that one star meets must not cost the others
        return Failure(f"unexpected {type(error).__name__}: {error}. To see where, run detrend on this file alone")


def serve(descriptor: int) -> None:
    """A worker's whole life."""

    def follow_parent() -> None:
        os.read(0, 1)  # the parent never writes here, so this returns when it has ended
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    with Connection(descriptor) as parent, suppress(EOFError, ConnectionError):
        parent.send("ready")
        while True:
            parent.send(attempt(parent.recv()))


class _Worker:
    def __init__(self) -> None:
        self.pipe, theirs = Pipe()
        self.ready = False
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _START, str(theirs.fileno()), *map(str, sys.path)],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=os.environ | dict.fromkeys(_ONE_THREAD, "1"),
                start_new_session=True,  # Ctrl-C is for the parent alone
            )

    def end(self) -> str:
        """Stop the process if it still runs, and say how it ended."""
        self.process.kill()
        self.process.communicate()
        self.pipe.close()
        status = self.process.returncode
        return f"signal {-status}, {signal.strsignal(-status)}" if status < 0 else f"exit status {status}"


@dataclass
class _Errand:
    label: Any
    task: Task
    repeated: bool = False


class LocalPool:
    """Up to `cores` workers, started when there is work for them."""

    def __init__(self, cores: int) -> None:
        self.cores = cores
        self._workers: dict[_Worker, _Errand | None] = {}
        self._failed_starts = 0

    def run(self, tasks: Iterable[tuple[Label, Task]]) -> Iterator[tuple[Label, Any]]:
        fresh = (_Errand(*pair) for pair in tasks)
        again: deque[_Errand] = deque()
        finished: list[tuple[Label, Any]] = []
        while True:
            self._hand_out(again, fresh)
            yield from finished  # only now, so that no worker waits for the caller
            busy = [(worker, errand) for worker, errand in self._workers.items() if errand]
            if not busy:
                return
            heard = wait([worker.pipe for worker, _ in busy])
            finished = [pair for w, errand in busy if w.pipe in heard for pair in self._listen(w, errand, again)]

    def close(self) -> None:
        while self._workers:
            self._workers.popitem()[0].end()

    def _hand_out(self, again: deque[_Errand], fresh: Iterator[_Errand]) -> None:
        idle = [worker for worker, errand in self._workers.items() if errand is None]
        while idle or len(self._workers) < self.cores:
            errand = again.popleft() if again else next(fresh, None)
            if errand is None:
                return
            worker = idle.pop() if idle else _Worker()
            self._workers[worker] = errand
            if worker.ready:
                self._send(worker, errand)

    @staticmethod
    def _send(worker: _Worker, errand: _Errand) -> None:
        with suppress(ConnectionError):  # listening then finds that it has died
            worker.pipe.send(errand.task)

    def _listen(self, worker: _Worker, errand: _Errand, again: deque[_Errand]) -> Iterator[tuple[Any, Any]]:
        """The errand's outcome, if the worker's next message or its death settles it."""
        try:
            message = worker.pipe.recv()
        except (EOFError, OSError):
            yield from self._bury(worker, errand, again)
            return
        if worker.ready:
            self._workers[worker] = None
            yield errand.label, message
        else:
            worker.ready, self._failed_starts = True, 0
            self._send(worker, errand)

    def _bury(self, worker: _Worker, errand: _Errand, again: deque[_Errand]) -> Iterator[tuple[Any, Failure]]:
        del self._workers[worker]
        how = worker.end()
        if not worker.ready:
            self._failed_starts += 1
            if self._failed_starts >= _MOST_FAILED_STARTS * self.cores:
                raise EverestError(f"worker processes do not start ({how}). Check that {sys.executable} runs")
            again.append(errand)
        elif errand.repeated:
            reason = f"its worker process died twice ({how}). If memory ran out, run again with fewer workers"
            yield errand.label, Failure(reason)
        else:  # the task may be innocent, as when the system is short of memory
            errand.repeated = True
            again.append(errand)
