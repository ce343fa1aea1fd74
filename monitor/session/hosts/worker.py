"""A host's own process. It answers the requests on its standard input until that is closed."""

from __future__ import annotations

import gc
import os
import queue
import sys
import threading
import traceback

from detectors.compiled import start_numba
from monitor.engine import Chain, Engine
from monitor.jobs.process import Parent, collect_garbage_rarely, die_even_if_stopped, read_message
from monitor.session.hosts import messages
from monitor.session.hosts.messages import Opening, Reply, Request, Views
from monitor.session.hosts.views import pack
from sources.events import End, StreamInfo, Therapy

# A detector that computes for long keeps the others waiting for this long at a time.
_SWITCH_INTERVAL_S = 0.001


class _Guest:
    """One stream's detectors."""

    def __init__(self, chain: Chain, resumed: StreamInfo | None) -> None:
        self._therapy: list[Therapy] = []
        self._engine, self._resumed = Engine(chain, self._therapy.append), resumed

    def answer(self, request: Request) -> Reply:
        engine = self._engine
        if self._resumed:
            engine.process(self._resumed)
            self._resumed = None
        results = [[] if type(each) is End else engine.process(each) for each in request.events]
        reply = Reply(request.stream, results, engine.now, self._therapy.copy())
        self._therapy.clear()
        if request.wants_views:
            packed = {name: pack(view) for name, view in engine.views().items()}
            reply.views = Views(packed, engine.reporters)
        return reply


class _Host:
    """Streams take turns on one thread, which is much cheaper than a thread each.

    A user's detector may be slow or never return, so a stream that has one gets its own thread.
    """

    def __init__(self, parent: Parent) -> None:
        self._parent = parent
        self._chains: dict[bytes, Chain] = {}
        self._in_turn: dict[int, _Guest] = {}
        self._inboxes: dict[int, queue.SimpleQueue[Request]] = {}

    def take(self, requests: list[Request]) -> None:
        replies = []
        for request in requests:
            if request.opening:
                self._open(request.stream, request.opening)
            if guest := self._in_turn.get(request.stream):
                replies.append(guest.answer(request))
            else:
                self._inboxes[request.stream].put(request)
        if replies:
            self._parent.send(messages.encode(replies))

    def _open(self, stream: int, opening: Opening) -> None:
        if (key := messages.encode(opening.detectors)) not in self._chains:
            self._chains[key] = opening.detectors.chain()
            # A full garbage collection over the imported libraries would stall every stream.
            gc.freeze()
        chain = self._chains[key]
        guest = _Guest(chain, opening.resumed)
        if all(kind.__module__.startswith("detectors.") for kind, _ in chain):
            self._in_turn[stream] = guest
        else:
            inbox = self._inboxes[stream] = queue.SimpleQueue()
            threading.Thread(target=self._serve, args=(guest, inbox), daemon=True).start()

    def _serve(self, guest: _Guest, inbox: queue.SimpleQueue[Request]) -> None:
        try:
            while True:
                self._parent.send(messages.encode([guest.answer(inbox.get())]))
        except BaseException:
            # The monitor would otherwise wait for this stream for ever.
            traceback.print_exc()
            os._exit(1)


def main() -> None:
    collect_garbage_rarely()
    # The pipe moves aside, so that a detector which reads standard input cannot take from it.
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    host = _Host(Parent())
    sys.stdout = sys.stderr
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    die_even_if_stopped()
    start_numba()  # While the sources start.
    while (message := read_message(requests)) is not None:
        host.take(messages.decode_requests(message))


if __name__ == "__main__":
    main()
