"""The `emulate` command."""

from __future__ import annotations

import contextlib
import itertools
import os
import signal
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, TypeVar
from urllib.parse import quote

from typer import Argument, Option

from monitor.cli import options as opt
from sources.base import SourceError, SourceOptions
from sources.events import Event

T = TypeVar("T")


def emulate(
    record: Annotated[str, Argument(metavar="RECORD", help="A record, file or scenario to play.")],
    device: Annotated[str, Option(metavar="NAME", help="A format from `cardiomon list`.")],
    link: Annotated[
        Path | None, Option(metavar="PATH", help="Give the port this name, as a symbolic link.")
    ] = None,
    loop: Annotated[bool, Option("--loop", help="Start again at the end.")] = False,
    speed: opt.Speed = "1",
    start: opt.Start = 0.0,
    duration: opt.Duration = None,
    reading: SourceOptions = opt.READING,
) -> None:
    """Play a record as a serial device or a virtual Bluetooth strap, and print its address."""
    from sources.devices.bluetooth.virtual.encoders import MODELS
    from sources.devices.formats import FORMATS
    from sources.registry import open_source
    from sources.streams import stop_at

    if sys.platform == "win32":
        raise SourceError("emulate needs pseudo-terminals, which Windows lacks; try it in WSL")
    if device not in (known := (*FORMATS, *MODELS)):
        raise SourceError(f"unknown device '{device}'; use {', '.join(known)}")
    pace = opt.parse_speed(speed)
    source = open_source(record, reading, opt.tell)

    def play() -> Iterable[Event]:
        events = source.events(start)
        return events if duration is None else stop_at(events, start + duration)

    (_emulate_strap if device in MODELS else _emulate_board)(record, play, device, link, loop, pace)


def _emulate_board(
    record: str,
    play: Callable[[], Iterable[Event]],
    device: str,
    link: Path | None,
    loop: bool,
    pace: float,
) -> None:
    from sources.devices.emulator import Emulator
    from sources.devices.encoders import TEXT_RATE_HZ, encode
    from sources.devices.formats import FORMATS

    packets = _begun(encode(device, play()), record)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with contextlib.closing(Emulator(FORMATS[device])) as board, _named(board.port, link) as port:
        _announce(f"serial:{port}?device={device}" + f"&rate={TEXT_RATE_HZ:g}" * (device == "text"))
        board.play(packets, pace)
        while loop:
            board.play(encode(device, play()), pace)
        board.drain()


def _emulate_strap(
    record: str,
    play: Callable[[], Iterable[Event]],
    device: str,
    link: Path | None,
    loop: bool,
    pace: float,
) -> None:
    import asyncio
    import logging

    from sources.devices.bluetooth.virtual.encoders import encode
    from sources.devices.bluetooth.virtual.strap import emulate_strap

    # bumble warns of each packet that is under way when a connection ends.
    logging.getLogger("bumble").setLevel(logging.ERROR)
    notifications = _begun(encode(device, play, loop), record)

    async def run(socket: str) -> None:
        task = asyncio.current_task()
        assert task
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        with contextlib.ExitStack() as stack:
            async with emulate_strap(device, socket) as strap:
                _announce(f"ble:?radio={quote(stack.enter_context(_named(socket, link)))}")
                await strap.play(notifications, pace)
                await asyncio.sleep(1.0)

    with (
        tempfile.TemporaryDirectory(prefix="cardiomon-") as folder,
        contextlib.suppress(asyncio.CancelledError),
    ):
        asyncio.run(run(str(Path(folder, "strap"))))


def _begun(packets: Iterator[T], record: str) -> Iterator[T]:
    """The first packet may take seconds to make, and a listener would take that for silence."""
    if (first := next(packets, None)) is None:
        raise SourceError(f"{record} has no beats to play")
    return itertools.chain([first], packets)


def _announce(address: str) -> None:
    print(address, flush=True)
    opt.tell(f"in another terminal: cardiomon run '{address}'")


@contextlib.contextmanager
def _named(port: str, link: Path | None) -> Iterator[str]:
    if link is None:
        yield port
        return
    # An emulator that was killed leaves a link to nothing, or to the port that we now have.
    if link.is_symlink() and (_is_dead(link) or os.path.realpath(link) == port):
        link.unlink()
    if link.exists():
        raise SourceError(f"--link {link} exists already; choose another name")
    link.symlink_to(port)
    try:
        yield str(link)
    finally:
        link.unlink(missing_ok=True)


def _is_dead(link: Path) -> bool:
    """A socket's file outlives its process."""
    import socket

    if not link.is_socket():
        return not link.exists()
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(link.resolve())) != 0
