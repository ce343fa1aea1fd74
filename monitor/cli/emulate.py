"""The `emulate` command."""

from __future__ import annotations

import contextlib
import itertools
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from monitor.cli import options as opt
from sources.base import SourceError, SourceOptions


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
    """Play a record as a serial device on a pseudo-terminal, and print its address."""
    from sources.devices.encoders import TEXT_RATE_HZ, Packet, encode
    from sources.devices.formats import FORMATS
    from sources.registry import open_source
    from sources.streams import stop_at

    if sys.platform == "win32":
        raise SourceError("emulate needs pseudo-terminals, which Windows lacks; try it in WSL")
    from sources.devices.emulator import Emulator

    if device not in FORMATS:
        raise SourceError(f"unknown device '{device}'; use {', '.join(FORMATS)}")
    pace = opt.parse_speed(speed)
    source = open_source(record, reading, opt.tell)

    def packets() -> Iterator[Packet]:
        events = source.events(start)
        return encode(device, events if duration is None else stop_at(events, start + duration))

    # The first packet may take seconds to make, and a listener would take that for silence.
    first_pass = packets()
    if (first := next(first_pass, None)) is None:
        raise SourceError(f"{record} has no beats to play")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with contextlib.closing(Emulator(FORMATS[device])) as board, _named(board.port, link) as port:
        address = f"serial:{port}?device={device}" + f"&rate={TEXT_RATE_HZ:g}" * (device == "text")
        print(address, flush=True)
        opt.tell(f"in another terminal: cardiomon run '{address}'")
        board.play(itertools.chain([first], first_pass), pace)
        while loop:
            board.play(packets(), pace)
        board.drain()


@contextlib.contextmanager
def _named(port: str, link: Path | None) -> Iterator[str]:
    if link is None:
        yield port
        return
    # An emulator that was killed leaves a link to nothing, or to the port that we now have.
    if link.is_symlink() and (not link.exists() or os.path.realpath(link) == port):
        link.unlink()
    if link.exists():
        raise SourceError(f"--link {link} exists already; choose another name")
    link.symlink_to(port)
    try:
        yield str(link)
    finally:
        link.unlink(missing_ok=True)
