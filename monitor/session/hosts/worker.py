"""A host's own process. It answers the requests on its standard input until that is closed."""

from __future__ import annotations

import gc
import os
import queue
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable

from detectors.base import HOOKS, hook_of
from detectors.outputs import Reading
from detectors.registry import is_built_in
from monitor.engine import Chain, Engine
from monitor.jobs.process import Parent, collect_garbage_rarely, die_even_if_stopped, read_message
from monitor.plan import DetectorPlan
from monitor.session.hosts import messages
from monitor.session.hosts.messages import Opening, Reply, Request, Views
from monitor.session.hosts.views import pack
from sources.events import Annotation, Beat, End, Samples, StreamInfo, Therapy, Tick


class _Guest:
    """One stream's detectors."""

    def __init__(self, chain: Chain, resumed: StreamInfo | None) -> None:
        self._therapy: list[Therapy] = []
        self._engine, self._resumed = Engine(chain, self._therapy.append), resumed
        self._unheard: set[type] = set()
        """The kinds of event that cannot reach a user's detector."""

    def may_run_users_code(self, request: Request) -> bool:
        kinds = map(type, request.events)
        return request.wants_views or not (self._unheard and self._unheard.issuperset(kinds))

    def answer(self, request: Request) -> Reply:
        engine = self._engine
        if self._resumed:
            engine.process(self._resumed)
            self._resumed = None
        results = [[] if type(each) is End else engine.process(each) for each in request.events]
        if not self._unheard or StreamInfo in map(type, request.events):
            self._unheard = _unheard_by_users(engine)
        reply = Reply(request.stream, results, engine.now, self._therapy.copy())
        self._therapy.clear()
        if request.wants_views:
            packed = {name: pack(view) for name, view in engine.views().items()}
            reply.views = Views(packed, engine.reporters)
        return reply


def _unheard_by_users(engine: Engine) -> set[type]:
    """Empty until the stream has begun. The engine holds samples back until a tick."""
    users = [each for each in engine.detectors.values() if not is_built_in(type(each))]
    heard = {kind for kind in HOOKS for detector in users if hook_of(detector, kind)}
    if not engine.detectors:
        return set()
    common: set[type] = {Samples, Tick, Beat, Annotation}
    return {Samples} if heard & {Samples, Reading} else common - heard


class _GuestThread(threading.Thread):
    """For a stream with a user's detector, which may be slow or never return."""

    def __init__(self, guest: _Guest, on_reply: Callable[[Reply], None]) -> None:
        super().__init__(daemon=True)
        self._guest, self._on_reply = guest, on_reply
        self._inbox: queue.SimpleQueue[tuple[Request, _Countdown | None]] = queue.SimpleQueue()
        self._asked = self._answered = 0
        self.start()

    def ask(self, request: Request, countdown: _Countdown) -> None:
        """Answer now if it is safe. Else wake the thread, and count it unless it is busy."""
        is_idle = self._asked == self._answered
        if is_idle and not self._guest.may_run_users_code(request):
            self._on_reply(self._guest.answer(request))
            return
        self._asked += 1
        if is_idle:
            countdown.add()
        self._inbox.put((request, countdown if is_idle else None))

    def run(self) -> None:
        try:
            while True:
                request, countdown = self._inbox.get()
                if countdown:
                    countdown.count()
                self._on_reply(self._guest.answer(request))
                self._answered += 1
        except BaseException:
            # The monitor would otherwise wait for this stream for ever.
            traceback.print_exc()
            os._exit(1)


class _Countdown:
    """Counts the threads that have been woken and have not yet run."""

    def __init__(self) -> None:
        # The first entry is the waiter's own, so that it cannot reach zero while threads are added.
        self._is_last, self._empty = [True], threading.Event()

    def add(self) -> None:
        self._is_last.append(False)

    def count(self) -> None:
        if self._is_last.pop():
            self._empty.set()

    def wait(self) -> None:
        self.count()
        self._empty.wait()


class _Host:
    """Streams with only built-in detectors take turns on one thread, which is much cheaper."""

    def __init__(self, parent: Parent) -> None:
        self._parent = parent
        self._chains: dict[bytes, Chain] = {}
        self._in_turn: dict[int, _Guest] = {}
        self._threads: dict[int, _GuestThread] = {}
        self._replies: deque[Reply] = deque()
        self._sending = threading.Lock()
        self._is_in_batch = False

    def take(self, requests: list[Request]) -> None:
        self._is_in_batch, countdown = True, _Countdown()
        for request in requests:
            if request.opening:
                self._open(request.stream, request.opening)
            if guest := self._in_turn.get(request.stream):
                self._replies.append(guest.answer(request))
            else:
                self._threads[request.stream].ask(request, countdown)
        # Hundreds of threads that all wait for the GIL would use up the core between them.
        countdown.wait()
        self._is_in_batch = False
        self._send_replies()

    def _open(self, stream: int, opening: Opening) -> None:
        if (key := messages.encode(opening.detectors)) not in self._chains:
            self._chains[key] = opening.detectors.chain()
            # A full garbage collection over the imported libraries would stall every stream.
            gc.freeze()
        chain = self._chains[key]
        guest = _Guest(chain, opening.resumed)
        if all(is_built_in(kind) for kind, _ in chain):
            self._in_turn[stream] = guest
        else:
            self._threads[stream] = _GuestThread(guest, self._take_reply)

    def _take_reply(self, reply: Reply) -> None:
        self._replies.append(reply)
        if not self._is_in_batch:
            self._send_replies()

    def _send_replies(self) -> None:
        with self._sending:
            if replies := [self._replies.popleft() for _ in range(len(self._replies))]:
                self._parent.send(messages.encode(replies))


def _warm_up() -> None:
    """Load the default detectors and their kernels while the sources are still opening."""
    engine = Engine(DetectorPlan().chain())
    for event in (StreamInfo(0.0, "ecg", rate_hz=250), Samples.of(0, 250, [0] * 125), Tick(0.5)):
        engine.process(event)


def main() -> None:
    collect_garbage_rarely()
    # The pipe moves aside, so that a detector which reads standard input cannot take from it.
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    host = _Host(Parent())
    sys.stdout = sys.stderr
    die_even_if_stopped()
    _warm_up()
    while (message := read_message(requests)) is not None:
        host.take(messages.decode_requests(message))


if __name__ == "__main__":
    main()
