"""The changes of settings under way in this process: how far each is, and how to stop it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from spanseek.model.errors import rebuild_cancelled
from spanseek.model.meter import Meter
from spanseek_client import ConflictError
from spanseek_client.protocol.replies import RebuildProgress

_PATIENCE = 2.0  # seconds for one that is being given up to make way for the next


class Job:
    """One change. Its request's checkpoints end it once it is cancelled."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self.progress = RebuildProgress(step="reading", done=0, total=0)
        self.cancelled = self.succeeded = False
        self.ended = threading.Event()

    def report(self, step: str, done: int, total: int) -> None:
        self._meter.checkpoint()
        self.progress = RebuildProgress(step=step, done=done, total=total)


class Rebuilds:
    """A collection has one at a time."""

    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}

    @contextmanager
    def running(self, name: str, meter: Meter) -> Iterator[Job]:
        job, outer = Job(meter), meter.checkpoint

        def checkpoint() -> None:
            if job.cancelled:
                raise rebuild_cancelled(name)
            outer()

        while (other := self._jobs.setdefault(name, job)) is not job:
            if not other.ended.wait(_PATIENCE):
                raise ConflictError(
                    f"the settings of collection {name!r} are being changed already; wait for "
                    "that, or cancel it",
                    code="rebuild_under_way",
                )
        meter.checkpoint = checkpoint
        try:
            yield job
            job.succeeded = True
        finally:
            meter.checkpoint = outer
            del self._jobs[name]
            job.ended.set()

    def progress(self, name: str) -> RebuildProgress | None:
        job = self._jobs.get(name)
        return job.progress if job else None

    def cancel(self, name: str) -> bool:
        """Wait for it to end. False if there was none, or it was too late to stop."""
        if (job := self._jobs.get(name)) is None:
            return False
        job.cancelled = True
        job.ended.wait()
        return not job.succeeded
