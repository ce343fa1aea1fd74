"""The `publish` and `keys` commands, and the key options that `run` shares."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from monitor.cli import options as opt
from monitor.cli.signals import stop_on_signals
from sources.base import SourceError, SourceOptions

Key = Annotated[Path | None, Option(metavar="FILE.key_secret", help="This side's secret key.")]
ServerKey = Annotated[Path | None, Option(metavar="FILE.key", help="The publisher's public key.")]
Allow = Annotated[
    list[Path] | None,
    Option(metavar="FILE.key|FOLDER", help="The public keys of clients to admit."),
]
Insecure = Annotated[
    bool, Option("--insecure", help="Use an address beyond loopback without keys.")
]


def keys(name: Annotated[Path, Argument(help="Writes NAME.key and NAME.key_secret.")]) -> None:
    """Make a key pair for connections between machines."""
    from monitor.bus.security import create_keys

    public, secret = create_keys(name)
    print(f"{public}  public: give it to the other side")
    print(f"{secret}  secret: keep it here, and pass it as --key")


def publish(
    sources: Annotated[list[str], Argument(metavar="SOURCE...", help="As for `run`.")],
    bind: Annotated[
        str, Option(metavar="ADDRESS", help="Where to listen.")
    ] = "tcp://127.0.0.1:5556",
    speed: opt.Speed = "1",
    start: opt.Start = 0.0,
    duration: opt.Duration = None,
    reading: SourceOptions = opt.READING,
    assignments: opt.Set = None,
    wait: Annotated[bool, Option(help="Start only when the first monitor has connected.")] = True,
    allow_control: Annotated[
        bool, Option("--allow-control", help="Let monitors pause, seek, and treat a simulation.")
    ] = False,
    key: Key = None,
    allow: Allow = None,
    insecure: Insecure = False,
) -> None:
    """Serve sources to monitors elsewhere."""
    import threading

    from monitor.bus.feed import Cadence, Feed
    from monitor.bus.players import Players
    from monitor.bus.publisher import Publisher
    from monitor.bus.security import Keys, endpoint
    from monitor.jobs.process import allow_many_open_files
    from sources.registry import identify, unique_name

    pace, address = opt.parse_speed(speed), endpoint(bind)
    plans = opt.plans_of(sources, reading, assignments, start_s=start, duration_s=duration)
    allow_many_open_files()
    publisher = Publisher(waits=pace == math.inf, takes_control=allow_control)
    at_once = threading.Event()
    at_once.set()
    feeds: dict[str, Feed] = {}
    players = Players(publisher)
    try:
        publisher.bind(address, Keys(key, None, tuple(allow or ()), insecure))
        for plan in plans:
            source = plan.open(opt.tell)
            name = unique_name(plan.name or source.name, feeds)
            waits = wait and not identify(plan.spec).is_device
            feeds[name] = Feed(
                source,
                publisher.outlet(name),
                Cadence.of(len(plans)),
                speed=pace,
                start_s=plan.start_s,
                duration_s=plan.duration_s,
            )
            players.add(feeds[name], plan.spec, publisher.subscribed if waits else at_once)
        stopping = threading.Event()
        with stop_on_signals(stopping.set):
            opt.tell(f"publishing {len(feeds)} stream{'s' * (len(feeds) > 1)} on {address}")
            players.start()
            publisher.serve(lambda: stopping.is_set() or publisher.finished)
    finally:
        players.stop()
        publisher.close(flush=bool(feeds) and publisher.finished)
    if error := next((feed.error for feed in feeds.values() if feed.error), None):
        raise SourceError(error)
