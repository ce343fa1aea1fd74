"""Jobs on a Dask cluster.

Each of a Dask worker's threads hands its jobs to a child process, as a local run does. So threads
do not queue for the interpreter's lock, and a user's detector cannot take the worker down.
"""

from __future__ import annotations

import contextlib
import logging
import tempfile
import threading
import uuid
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path

import msgspec
from msgspec.structs import replace

from detectors.base import SettingError
from monitor.jobs.task import Failure, Request, encode_reply
from monitor.jobs.worker import Worker
from sources.base import Notify
from sources.registry import identify, is_path

_CONNECT_TIMEOUT_S = 10


class _PackedJob(msgspec.Struct, frozen=True):
    request: Request
    files: dict[str, bytes]
    """The user's detectors and scenario, by their paths on the user's machine."""


def run_on_cluster(
    requests: Sequence[Request], address: str, notify: Notify
) -> Generator[tuple[int, bytes], None, None]:
    try:
        from distributed import Client, KilledWorker, as_completed
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise SettingError(
            "--scheduler needs the [cluster] extra: pip install distributed"
        ) from None
    # Dask logs tracebacks for the faults that are reported below in one line.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    packed_jobs = [msgspec.msgpack.encode(_pack(request)) for request in requests]
    try:
        # A client that is given a malformed address hangs as it closes.
        get_address_host_port(address)
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SettingError(f"no Dask scheduler at {address}: {error}") from None
    run = uuid.uuid4().hex
    with client:
        if not client.nthreads():
            notify(f"waiting for a worker to join {address}")
        futures = {
            client.submit(_work, run, packed, key=f"cardiomon-{run}-{index}"): index
            for index, packed in enumerate(packed_jobs)
        }
        try:
            for future in as_completed(futures, loop=client.loop):
                try:
                    reply = future.result()
                except KilledWorker:
                    reply = encode_reply(Failure("every Dask worker that took it died"))
                except CancelledError:
                    raise SettingError(f"lost the Dask scheduler at {address}") from None
                except Exception as error:
                    raise SettingError(f"the cluster at {address} failed: {error!r}") from None
                yield futures[future], reply
        finally:
            if client.status == "running":
                with contextlib.suppress(Exception):
                    client.cancel(list(futures))
                    client.run(_end_run, run, on_error="ignore")


def _pack(request: Request) -> _PackedJob:
    """Make the plan's paths absolute, and enclose its small files. Records are not sent."""
    plan = request.plan
    files = {}

    def enclose(path: str) -> str:
        absolute = Path(path).absolute()
        files[str(absolute)] = absolute.read_bytes()
        return str(absolute)

    spec = plan.spec
    if is_path(spec):
        spec = enclose(spec) if identify(spec).is_scenario else str(Path(spec).absolute())
    added = tuple(enclose(s) if s.endswith(".py") else s for s in plan.detectors.added)
    plan = replace(plan, spec=spec, detectors=replace(plan.detectors, added=added))
    return _PackedJob(replace(request, plan=plan), files)


class _ThreadState:
    """What one thread of a Dask worker keeps for the length of a run."""

    def __init__(self, run: str) -> None:
        self.run = run
        self._worker = Worker()
        self._folder = tempfile.TemporaryDirectory(prefix="cardiomon-")
        self._paths: dict[str, str] = {}

    def call(self, packed: _PackedJob) -> bytes:
        for path, content in packed.files.items():
            if path not in self._paths:
                self._paths[path] = self._place(Path(path), content)
        plan = packed.request.plan
        added = tuple(self._paths.get(spec, spec) for spec in plan.detectors.added)
        spec = self._paths.get(plan.spec, plan.spec)
        plan = replace(plan, spec=spec, detectors=replace(plan.detectors, added=added))
        return self._worker.call(replace(packed.request, plan=plan))

    def _place(self, path: Path, content: bytes) -> str:
        """On a shared disk the file stays where it is, beside any files that it reads."""
        with contextlib.suppress(OSError):
            if path.read_bytes() == content:
                return str(path)
        copy = Path(tempfile.mkdtemp(dir=self._folder.name), path.name)
        copy.write_bytes(content)
        return str(copy)

    def close(self) -> None:
        self._worker.close()
        self._folder.cleanup()


_thread_states: dict[int, _ThreadState] = {}


def _work(run: str, packed: bytes) -> bytes:
    thread = threading.get_ident()
    state = _thread_states.get(thread)
    if state is None or state.run != run:
        if state:
            state.close()
        state = _thread_states[thread] = _ThreadState(run)
    return state.call(msgspec.msgpack.decode(packed, type=_PackedJob))


def _end_run(run: str) -> None:
    for state in list(_thread_states.values()):
        if state.run == run:
            state.close()
