"""A pass over a whole source in a process of its own, ahead of what is being played."""

from __future__ import annotations

import contextlib
import os
import subprocess
import threading
import time
from collections.abc import Iterable, Iterator

import msgspec
import zstandard

from monitor.engine import Item
from monitor.jobs.process import Child, Parent
from monitor.plan import StreamPlan
from monitor.review.overview import Overview, Summariser, Summary
from sources.events import Frame, Samples, StreamInfo

_PLAN_VARIABLE = "CARDIOMON_PLAN"
_BATCH_ITEMS = 64
_SEND_AT_LEAST_EVERY_S = 0.5
_decode_items = msgspec.msgpack.Decoder(list[Item]).decode


class _Part(msgspec.Struct, frozen=True, omit_defaults=True):
    """A message from the pass. The last one has no summary."""

    summary: bytes = b""
    items: bytes = b""
    """Packed, and without samples and pictures, since they stay in memory."""
    error: str = ""


class BackgroundPass:
    def __init__(self, plan: StreamPlan) -> None:
        self.overview = Overview()
        self.finished = False
        self.failure = ""
        self._blocks: list[bytes] = []
        self._progress = threading.Condition()
        self._interruptions = 0
        variables = {_PLAN_VARIABLE: msgspec.json.encode(plan).decode()}
        self._child = Child(
            __name__, variables, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        threading.Thread(target=self._receive, name="background pass", daemon=True).start()

    def items(self, from_s: float) -> Iterator[Item]:
        """It waits for the pass, where that has not got so far."""
        position, interruptions = self.overview.position_before(from_s), self._interruptions
        if position:
            yield from self.overview.summaries[position].opening()
        while True:
            with self._progress:
                while position >= len(self._blocks):
                    if self.finished or self._interruptions != interruptions:
                        return
                    self._progress.wait()
            yield from _decode_items(zstandard.decompress(self._blocks[position]))
            position += 1

    def interrupt(self) -> None:
        """End each `items` that is waiting, or that later would."""
        with self._progress:
            self._interruptions += 1
            self._progress.notify_all()

    def close(self) -> None:
        self.interrupt()
        self._child.end()

    def _receive(self) -> None:
        part = None
        # `close` may shut the pipe between two reads.
        with contextlib.suppress(ValueError):
            while message := self._child.receive():
                if not (part := msgspec.msgpack.decode(message, type=_Part)).summary:
                    break
                with self._progress:
                    self._blocks.append(part.items)
                    self.overview.add(msgspec.json.decode(part.summary, type=Summary))
                    self._progress.notify_all()
        is_last = part is not None and not part.summary
        failure = part.error if part and is_last else f"its process {self._child.how_it_ended()}"
        with self._progress:
            self.failure, self.finished = failure, True
            self._progress.notify_all()
        self._child.end(grace_s=1.0)


def _parts(items: Iterable[Item]) -> Iterator[_Part]:
    summariser, sent_at = Summariser(), time.monotonic()
    block: list[Item] = []
    batch: list[Item] = []

    def part() -> _Part:
        packed = zstandard.compress(msgspec.msgpack.encode(block))
        block.clear()
        return _Part(msgspec.json.encode(summariser.close()), packed)

    for item in items:
        if type(item) is Samples or type(item) is Frame:
            continue
        # A batch starts with an event, so that none is parted from its results.
        if (
            len(batch) >= _BATCH_ITEMS
            and hasattr(item, "known_at")
            and type(item) is not StreamInfo
        ):
            summariser.add(batch)
            block += batch
            batch = []
            # A film can take longer to read than to play.
            if summariser.is_due or time.monotonic() - sent_at > _SEND_AT_LEAST_EVERY_S:
                yield part()
                sent_at = time.monotonic()
        batch.append(item)
    if batch:
        summariser.add(batch)
        block += batch
        yield part()


def main() -> None:
    parent = Parent()
    plan = msgspec.json.decode(os.environ.pop(_PLAN_VARIABLE), type=StreamPlan)
    with contextlib.suppress(AttributeError, OSError):
        os.nice(5)
    error = ""
    try:
        for part in _parts(plan.items(plan.open(), plan.chain())):
            parent.send(msgspec.msgpack.encode(part))
    except Exception as failure:
        error = plan.explain(failure)
    parent.send(msgspec.msgpack.encode(_Part(error=error)))


if __name__ == "__main__":
    main()
