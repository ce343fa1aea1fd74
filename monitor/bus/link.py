"""The monitor's connection to one publisher, and the watchdog on it."""

from __future__ import annotations

import contextlib
import time
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import zmq

from monitor.bus import wire
from monitor.bus.security import Keys, Socket, client_options
from monitor.bus.sequence import Sequence
from sources.base import SourceError
from sources.events import Event

SILENCE_S = 1.5
MAX_STREAMS = 2000
_RECONNECT_S = 3.0
_BURST_MESSAGES = 200


class Delivery(NamedTuple):
    """The events of one message, ready for the stream's detectors."""

    stream: str
    events: list[Event]
    seq: int | None = None
    sent: float = 0.0


class Link:
    """An XSUB socket, which receives data and sends control messages back."""

    acknowledges = False
    """Whether the monitor confirms messages, which the publisher uses for back-pressure."""

    def __init__(self, context: zmq.Context[Socket], label: str) -> None:
        self.label = label
        self.sequences: dict[str, Sequence] = {}
        self.skipped: Counter[str] = Counter()
        self.last_message_at: float | None = None
        self.publisher_waits = False
        self.congested: set[str] = set()
        """Streams whose detectors are too far behind to take more."""
        self._unfinished_others = 0
        self._context = context
        self.socket = self._new_socket()

    @property
    def finished(self) -> bool:
        sequences = self.sequences.values()
        return (
            bool(sequences)
            and not self._unfinished_others
            and all(each.ended for each in sequences)
        )

    @property
    def blocked(self) -> bool:
        return self.publisher_waits and bool(self.congested)

    def receive(self) -> Iterator[Delivery]:
        for _ in range(_BURST_MESSAGES):
            if self.blocked:
                return
            try:
                frame = self.socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            try:
                if delivery := self._accept(wire.decode(frame)):
                    yield delivery
            except wire.Rejected as fault:
                self.skipped[str(fault)] += 1

    def send(self, control: wire.Control) -> None:
        with contextlib.suppress(zmq.Again):
            self.socket.send(wire.encode(control), zmq.NOBLOCK)

    def watch(self, now: float) -> Iterator[Delivery]:
        """Report the streams of a publisher that has gone silent."""
        if self.blocked:
            self.last_message_at = now
        if self.last_message_at is not None and now - self.last_message_at > SILENCE_S:
            yield from self._disconnect(f"nothing from {self.label} for {SILENCE_S:g} s")

    def close(self) -> None:
        self.socket.close()

    def _disconnect(self, reason: str) -> Iterator[Delivery]:
        for stream, sequence in self.sequences.items():
            if events := sequence.disconnect(reason):
                yield Delivery(stream, events)

    def _accept(self, message: wire.Message) -> Delivery | None:
        self.last_message_at = time.monotonic()
        self.publisher_waits = message.waits
        if message.stream in self.congested:
            # Drop it. The next accepted message then shows a jump in `seq`, reported as a gap.
            return None
        if message.stream not in self.sequences:
            if len(self.sequences) >= MAX_STREAMS:
                raise wire.Rejected("too-many-streams")
            self.sequences[message.stream] = Sequence()
        events = self.sequences[message.stream].accept(message)
        self._unfinished_others = message.others
        return Delivery(message.stream, events, message.seq, message.sent)

    def _new_socket(self) -> Socket:
        socket = self._context.socket(zmq.XSUB)
        socket.linger = 0
        socket.sndhwm = 10_000
        # ZeroMQ disconnects above this. It is set high so that `wire.decode` can count and skip
        # an oversized message instead.
        socket.maxmsgsize = 16 * wire.MAX_MESSAGE_BYTES
        return socket


class RemoteLink(Link):
    """A link to `cardiomon publish`, or to any program that speaks the wire format."""

    def __init__(self, context: zmq.Context[Socket], address: str, keys: Keys) -> None:
        self._options = client_options(address, keys)
        super().__init__(context, address)
        self._refusals = 0
        self._connect()

    def watch(self, now: float) -> Iterator[Delivery]:
        self._check_handshakes()
        yield from super().watch(now)
        # TCP can take minutes to notice a cut link, and ZeroMQ never reconnects after an error.
        if now - max(self.last_message_at or 0.0, self._connected_at) > _RECONNECT_S:
            self.close()
            self.socket = self._new_socket()
            self._connect()

    def close(self) -> None:
        self.socket.disable_monitor()
        self._handshakes.close(linger=0)
        super().close()

    def _connect(self) -> None:
        for option, value in self._options.items():
            self.socket.set(option, value)
        self.socket.ipv6 = "[" in self.label
        self._handshakes = self.socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_AUTH
            | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
            | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL,
            addr=f"inproc://handshakes-{id(self)}-{time.monotonic_ns()}",
        )
        try:
            self.socket.connect(self.label)
        except zmq.ZMQError as error:
            raise SourceError(f"cannot connect to {self.label}: {error.strerror}") from None
        self.socket.send(wire.SUBSCRIBE)
        self._connected_at = time.monotonic()

    def _check_handshakes(self) -> None:
        # It imports asyncio, which a run of local sources can do without.
        from zmq.utils.monitor import recv_monitor_message

        while self._handshakes.poll(0):
            event = recv_monitor_message(self._handshakes)["event"]
            # A failure without detail may be a publisher that is just shutting down.
            self._refusals += 1 if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL else 3
        if self._refusals >= 3 and self.last_message_at is None:
            raise SourceError(
                f"{self.label} refused the connection: check --key and --server-key, "
                "and the publisher's --allow"
            )
