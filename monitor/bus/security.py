"""Who may connect: loopback is open, and anything else needs CURVE keys or `--insecure`."""

from __future__ import annotations

import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

from sources.base import SourceError

Socket = zmq.Socket[bytes]


@dataclass(frozen=True)
class Keys:
    own: Path | None = None
    """This side's `.key_secret` file."""
    server: Path | None = None
    """The `.key` file of the publisher to connect to."""
    allowed: tuple[Path, ...] = ()
    """The `.key` files of the clients to admit, or folders of them."""
    insecure: bool = False


def create_keys(name: Path) -> tuple[Path, Path]:
    """Write NAME.key to hand out, and NAME.key_secret that only this user can read."""
    import zmq.auth

    public, secret = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in (public, secret):
        if path.exists():
            raise SourceError(f"{path} exists already; choose another name")
    name.parent.mkdir(parents=True, exist_ok=True)
    os.close(os.open(secret, os.O_CREAT | os.O_EXCL, 0o600))
    zmq.auth.create_certificates(name.parent, name.name)
    return public, secret


def endpoint(address: str) -> str:
    """`tcp://HOST:PORT` from that, from HOST:PORT, or from a port alone on loopback."""
    match = re.fullmatch(r"(?:tcp://)?(?:([\w.*-]+|\[[\w:.]+\])?:)?(\d{1,5})/?", address)
    if not match or not 0 < int(match[2]) < 65536:
        raise SourceError(f"'{address}' is not an address such as tcp://127.0.0.1:5556")
    host = "127.0.0.1" if match[1] in (None, "localhost") else match[1]
    return f"tcp://{host}:{match[2]}"


def is_loopback(address: str) -> bool:
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Listener:
    """Binds a socket that admits only the allowed clients."""

    def __init__(self, socket: Socket, address: str, keys: Keys) -> None:
        self._authenticator = None
        self._allowed: set[bytes] = set()
        if keys.own and keys.allowed:
            from zmq.auth.thread import ThreadAuthenticator

            self._allowed = _allowed_keys(keys.allowed)
            socket.curve_publickey, socket.curve_secretkey = _own_keys(keys.own)
            socket.curve_server = True
            self._authenticator = ThreadAuthenticator(socket.context)
            self._authenticator.configure_curve_callback("*", self)
            self._authenticator.start()
        elif keys.allowed or (keys.own and not keys.server):
            raise SourceError("publishing with keys needs both --key and --allow")
        elif not (keys.insecure or is_loopback(address)):
            raise SourceError(
                f"{address} is open to other machines: give --key and --allow "
                "(see `cardiomon keys`), or --insecure"
            )
        socket.ipv6 = "[" in address
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            busy = error.errno == zmq.EADDRINUSE
            cause = "the port is in use; choose another" if busy else zmq.strerror(error.errno or 0)
            raise SourceError(f"cannot listen on {address}: {cause}") from None

    def callback(self, domain: str, key: bytes) -> bool:
        """What pyzmq's authenticator asks about each client."""
        return key in self._allowed

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
            self._authenticator = None


def client_options(address: str, keys: Keys) -> dict[int, bytes]:
    """The socket options for connecting to a publisher."""
    if keys.own and keys.server:
        public, secret = _own_keys(keys.own)
        server = _load(keys.server)[0]
        return {
            zmq.CURVE_SERVERKEY: server,
            zmq.CURVE_PUBLICKEY: public,
            zmq.CURVE_SECRETKEY: secret,
        }
    if keys.server or (keys.own and not keys.allowed):
        raise SourceError("connecting with keys needs both --key and --server-key")
    if not (keys.insecure or is_loopback(address)):
        raise SourceError(
            f"{address} is another machine: give --key and --server-key "
            "(see `cardiomon keys`), or --insecure"
        )
    return {}


def _own_keys(path: Path) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise SourceError(f"{path} is a public key; --key needs the .key_secret file")
    return public, secret


def _allowed_keys(paths: tuple[Path, ...]) -> set[bytes]:
    files = [file for path in paths for file in (path.glob("*.key") if path.is_dir() else [path])]
    if not files:
        raise SourceError(f"--allow: there is no .key file in {paths[0]}")
    return {_load(file)[0] for file in files}


def _load(path: Path) -> tuple[bytes, bytes | None]:
    import zmq.auth

    if not path.is_file():
        raise SourceError(f"{path}: no such key file")
    try:
        public, secret = zmq.auth.load_certificate(path)
        if all(len(z85.decode(key)) == 32 for key in (public, secret or public)):
            return public, secret
    except (ValueError, KeyError):
        pass
    raise SourceError(f"{path} is not a key file made by `cardiomon keys`")
