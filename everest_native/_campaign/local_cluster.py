"""Keeps a Dask `LocalCluster` at its size.

It closes a worker for good if that is absent 15 s after a death, as is likely while a star keeps killing it.
Other clusters are left alone: their workers are batch jobs or cost money, and may take hours to come.
"""

from typing import Any


class LocalKeeper:
    def __init__(self, distributed: Any, client: Any) -> None:
        kind = distributed.LocalCluster
        # Given only an address, the client does not know its cluster, though that may be in this process.
        known = [client.cluster, *getattr(kind, "_instances", ())]
        running = (cluster for cluster in known if isinstance(cluster, kind) and cluster.status.name == "running")
        self._cluster = next((c for c in running if c.scheduler_address == client.scheduler.address), None)
        manager = client.get_metadata(["cluster-manager-info"], default={})
        self._local = self._cluster is not None or str(manager.get("type")).endswith(".LocalCluster")

    @property
    def expects_workers(self) -> bool:
        """Whether a live cluster would have a worker within seconds. One that is scaled to zero would not."""
        return self._local and (self._cluster is None or bool(self._cluster.worker_spec))

    def unsettled(self, threads: int) -> bool:
        """Whether a task given now may go to a worker that is being closed, and be blamed for its end."""
        cluster = self._cluster
        if cluster is None or cluster.status.name != "running":
            return False
        return (
            not threads
            or _closing(cluster)
            or _starting(cluster)
            or bool(set(cluster.worker_spec) - set(cluster.workers))
        )

    def refill(self) -> None:
        """Start the workers that it has closed, but is still meant to have."""
        if self._cluster is not None and self._cluster.status.name == "running":
            self._cluster.loop.add_callback(_refill, self._cluster)


def _closing(cluster: Any) -> bool:
    """A worker that is being closed first finishes its restart, and meanwhile holds its name and takes tasks."""
    return not all(future.done() for future in list(getattr(cluster, "_futures", ())))


def _starting(cluster: Any) -> bool:
    """A worker takes tasks before its nanny has seen it start. If it dies then, Dask neither restarts nor closes it."""
    nannies = list(cluster.workers.values())
    parts = [*nannies, *(getattr(nanny, "process", None) for nanny in nannies)]
    return any(part is not None and part.status.name in ("init", "starting") for part in parts)


def _refill(cluster: Any) -> None:
    """Runs in the cluster's event loop, where nothing else changes it meanwhile."""
    for name, worker in list(cluster.workers.items()):
        if worker.status.name in ("closed", "failed"):
            del cluster.workers[name]
    if cluster.status.name == "running" and not _closing(cluster) and set(cluster.worker_spec) - set(cluster.workers):
        cluster.scale(len(cluster.worker_spec))
