"""A device's `PREFIX:NAME?KEY=VALUE&…`, parsed and checked, and the keys of a serial port."""

from __future__ import annotations

from typing import Annotated, TypeVar
from urllib.parse import parse_qsl

from msgspec import Meta
from msgspec.structs import replace

from sources.base import SourceError, SourceOptions
from sources.devices.formats import FORMATS
from sources.playback.limits import check_rate
from sources.scenario import Table, validate

_TRUTH = {"yes": "true", "no": "false"}

T = TypeVar("T", bound=Table)


def parse_location(location: str, kind: type[T], prefix: str, key: str, **defaults: object) -> T:
    """What comes before the `?` is the value of `key`."""
    name, _, query = location.partition("?")
    keys = dict(parse_qsl(query, keep_blank_values=True))
    if "daisy" in keys:
        keys["daisy"] = _TRUTH.get(keys["daisy"], keys["daisy"])
    return validate({**defaults, **keys, key: name}, kind, (prefix + name).removesuffix(":"))


class Address(Table, frozen=True, kw_only=True):
    port: str
    device: str | None = None
    baud: Annotated[int, Meta(ge=300, le=12_000_000)] | None = None
    channel: str | None = None
    rate: float | None = None
    daisy: bool | None = None


def parse_address(location: str, options: SourceOptions) -> Address:
    """What the address leaves out comes from `--channel` and `--rate`."""
    if not location.partition("?")[0]:
        raise SourceError("serial: needs a port, as in serial:/dev/ttyUSB0; see `cardiomon list`")
    given = {"channel": options.channel, "rate": options.rate_hz}
    address = parse_location(location, Address, "serial:", "port", **given)
    where = f"serial:{address.port}"
    if address.rate is not None:
        check_rate(address.rate, where)
    if address.device is None:
        return address
    if address.device.lower() not in FORMATS:
        raise SourceError(f"{where}: unknown device '{address.device}'; use {', '.join(FORMATS)}")
    return replace(address, device=address.device.lower())
