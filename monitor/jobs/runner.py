"""Chooses where jobs run, and hands back each result as it arrives."""

from __future__ import annotations

import contextlib
import queue
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from monitor.jobs.process import usable_cores
from monitor.jobs.progress import progress
from monitor.jobs.task import A, Failure, Job, R, Request, Task, attempt, decode_reply, make_request
from monitor.jobs.worker import Worker
from sources.base import Notify

Replies = Generator[tuple[int, bytes], None, None]


def run_jobs(
    task: Task[A, R],
    jobs: Sequence[Job[A]],
    deliver: Callable[[int, R | Failure], None],
    *,
    processes: int | None = None,
    scheduler: str | None = None,
    noun: str = "jobs",
    notify: Notify = lambda text: None,
) -> None:
    """Call `deliver` with each job's position and outcome, in the order in which they finish."""
    count = min(processes or usable_cores(), len(jobs))
    if not count:
        return
    with progress(len(jobs), noun) as advance:
        if count == 1 and not scheduler:
            for index, job in enumerate(jobs):
                deliver(index, attempt(task, job))
                advance()
            return
        requests = [make_request(task, job) for job in jobs]
        if scheduler:
            from monitor.jobs.cluster import run_on_cluster

            replies = run_on_cluster(requests, scheduler, notify)
        else:
            replies = _run_in_children(requests, count)
        with contextlib.closing(replies):
            for index, reply in replies:
                deliver(index, decode_reply(task, reply))
                advance()


def _run_in_children(requests: Sequence[Request], count: int) -> Replies:
    workers = [Worker() for _ in range(count)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def call(index: int) -> tuple[int, bytes]:
        worker = idle.get()
        try:
            return index, worker.call(requests[index])
        finally:
            idle.put(worker)

    with ThreadPoolExecutor(count) as threads:
        try:
            for done in as_completed(threads.submit(call, i) for i in range(len(requests))):
                yield done.result()
        finally:
            for worker in workers:
                worker.close()
