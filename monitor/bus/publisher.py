"""Numbers and sends the events of many streams over one XPUB socket."""

from __future__ import annotations

import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable

import zmq
from msgspec.structs import replace

from detectors.outputs import Alert, Reading
from monitor.bus import wire
from monitor.bus.mailbox import Mailbox
from monitor.bus.security import Keys, Listener
from sources.events import End, Event, Frame, Mark, ParameterChange, Samples, StreamInfo
from sources.streams import info_after, split_samples

HEARTBEAT_S = 0.4
UNACKED_MESSAGES = 32
MESSAGE_EVENTS = 256
_QUEUED_MESSAGES = 4000
_MESSAGE_BYTES = 1 << 18
_CHUNK_BYTES = wire.MAX_MESSAGE_BYTES // 8
_LINGER_MS = 3000
_MAX_CONTROL_BYTES = 4096

Published = Event | Reading | Alert


class Outlet:
    """One stream's send queue, with its sequence numbers. Any one thread may fill it."""

    def __init__(self, name: str, wake: Callable[[Outlet], None], controllable: bool) -> None:
        self.name = name
        self.pending: deque[Published] = deque()
        self.on_progress: Callable[[], None] = lambda: None
        """Called whenever events have left, or an acknowledgement has come."""
        self.on_control: Callable[[wire.Control], None] = lambda control: None
        self.needs_acks = False
        self.seq = 0
        self.acked_seq = -1
        self.acked_t = 0.0
        self.end: End | None = None
        self.sent_at = 0.0
        self._info: StreamInfo | None = None
        self._wake, self._controllable = wake, controllable

    def flush(self) -> None:
        """Send what is pending now, rather than with the next heartbeat."""
        if self.pending:
            self._wake(self)

    @property
    def awaits_ack(self) -> bool:
        return self.needs_acks and self.seq - self.acked_seq > UNACKED_MESSAGES

    def next_message(self) -> wire.Message:
        message = wire.Message(
            v=wire.VERSION, stream=self.name, seq=self.seq, info=self._info, sent=time.time()
        )
        self.seq += 1
        if self.end and not self.pending:
            # Repeated, for a subscriber that joined after it or lost it.
            message.events.append(self.end)
        size = 0
        awaits_ack = self.awaits_ack
        while self.pending and not awaits_ack and size < _MESSAGE_BYTES:
            item = self.pending.popleft()
            size += _MESSAGE_BYTES // MESSAGE_EVENTS
            if isinstance(item, Reading | Alert):
                message.outputs.append(item)
                continue
            if isinstance(item, Mark):
                message.marks.append(item)
                continue
            if isinstance(item, StreamInfo) and not self._controllable:
                item = replace(item, seekable=False, treatable=False)
            if isinstance(item, Samples):
                item = self._fitted(item)
                size += sum(map(len, item.others))
            message.events.append(item)
            if isinstance(item, Samples | Frame):
                size += len(item.data)
            elif isinstance(item, StreamInfo):
                self._info, self.end = item, None
            elif isinstance(item, ParameterChange):
                self._info = info_after(self._info, item)
            elif isinstance(item, End):
                self.end = item
        self.on_progress()
        return message

    def _fitted(self, chunk: Samples) -> Samples:
        """As much of it as one message should hold. The rest goes back to the queue's front."""
        count = max(_CHUNK_BYTES // (4 * (1 + len(chunk.others))), 1)
        head, rest = split_samples(chunk, chunk.t + count / chunk.rate_hz)
        if head is None or rest is None:
            return chunk
        self.pending.appendleft(rest)
        return head


class Publisher:
    """Owns the socket: `serve` runs in one thread, and the outlets are filled from others.

    A subscriber that cannot keep up loses messages, and sees that in their numbers. With `waits`,
    it holds the publisher back instead.
    """

    def __init__(self, *, waits: bool = False, takes_control: bool = False) -> None:
        self.subscribed = threading.Event()
        self._waits, self._takes_control = waits, takes_control
        self._session = secrets.token_hex(4)
        self._outlets: dict[str, Outlet] = {}
        self._open: set[str] = set()
        self._mailbox: Mailbox[Outlet] = Mailbox()
        self._listener: Listener | None = None
        self._batch_flags = 0
        self._stopped: Callable[[], bool] = lambda: False
        self._socket = zmq.Context().socket(zmq.XPUB)
        self._socket.linger = 0
        self._socket.sndhwm = _QUEUED_MESSAGES // (40 if waits else 1)
        self._socket.sndtimeo = 100
        self._socket.maxmsgsize = _MAX_CONTROL_BYTES
        self._socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        self._socket.setsockopt(zmq.XPUB_NODROP, int(waits))

    def bind(self, address: str, keys: Keys) -> None:
        self._listener = Listener(self._socket, address, keys)

    def connect_to_monitor(self, address: str) -> None:
        # No high-water mark: a finite source waits for acknowledgements, and the monitor reads
        # all that a live one sends.
        self._socket.sndhwm = 0
        self._socket.connect(address)
        # The parts of one ZeroMQ message wake the threads on either side only once. Other
        # subscribers are promised one frame a message.
        self._batch_flags = int(zmq.SNDMORE)

    def outlet(self, name: str) -> Outlet:
        outlet = self._outlets[name] = Outlet(name, self._mailbox.post, self._takes_control)
        self._open.add(name)
        return outlet

    def flush(self, outlets: Iterable[Outlet]) -> None:
        """Send what they have pending now, in one batch."""
        if filled := [outlet for outlet in outlets if outlet.pending]:
            self._mailbox.post(*filled)

    def wake(self) -> None:
        """Make `serve` ask at once whether it is to stop."""
        self._mailbox.post()

    @property
    def finished(self) -> bool:
        return not self._open

    def serve(self, stopped: Callable[[], bool]) -> None:
        self._stopped = stopped
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._mailbox.fileno(), zmq.POLLIN)
        next_heartbeat_check = 0.0
        while not stopped():
            ready = dict(poller.poll(100))
            if self._socket in ready:
                self._read_upstream()
            self._drain(self._mailbox.take())
            if (now := time.monotonic()) >= next_heartbeat_check:
                next_heartbeat_check = now + 0.1
                outlets = list(self._outlets.values())
                self._send([each for each in outlets if now - each.sent_at >= HEARTBEAT_S])
        self._drain(list(self._outlets.values()))

    def close(self, *, flush: bool) -> None:
        if self._listener:
            self._listener.close()
        # A publisher that waits has promised to lose nothing, however slow its subscriber.
        self._socket.close(linger=(-1 if self._waits else _LINGER_MS) if flush else 0)
        self._socket.context.term()
        self._mailbox.close()

    def _drain(self, outlets: Iterable[Outlet]) -> None:
        ready = [each for each in dict.fromkeys(outlets) if each.pending and not each.awaits_ack]
        self._send(ready)
        self.flush(ready)

    def _send(self, outlets: list[Outlet]) -> None:
        """A message from each. All are encoded first, so that they leave close together."""
        frames = [self._next_frame(outlet) for outlet in outlets]
        for frame in frames:
            while True:
                try:
                    self._socket.send(frame, 0 if frame is frames[-1] else self._batch_flags)
                    break
                except zmq.Again:
                    if self._stopped():
                        return

    def _next_frame(self, outlet: Outlet) -> bytes:
        message = outlet.next_message()
        (self._open.discard if outlet.end else self._open.add)(outlet.name)
        message.session, message.waits = self._session, self._waits
        message.others = len(self._open) - (not outlet.end)
        outlet.sent_at = time.monotonic()
        return wire.encode(message)

    def _read_upstream(self) -> None:
        for _ in range(1000):
            try:
                frame = self._socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            if frame.startswith(wire.SUBSCRIBE):
                self.subscribed.set()
            elif self._takes_control and (control := wire.decode_control(frame)):
                self._apply_control(control)

    def _apply_control(self, control: wire.Control) -> None:
        if not (outlet := self._outlets.get(control.stream)):
            return
        if isinstance(control, wire.Ack):
            outlet.acked_seq, outlet.acked_t = control.seq, control.t
            self._drain([outlet])
            outlet.on_progress()
        else:
            outlet.on_control(control)
