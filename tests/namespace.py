"""A network that has only loopback. liblsl multicasts, and its outlets bind every interface."""

import contextlib
import ctypes
import fcntl
import os
import socket
import struct
import sys

_NEW_NETWORK = 0x40000000
_SET_FLAGS, _UP = 0x8914, 1


class NoNamespace(Exception):
    pass


@contextlib.contextmanager
def loopback_only():
    """For this thread, and the threads and processes that it starts meanwhile."""
    if sys.platform != "linux":
        raise NoNamespace("LSL is tested only in a network namespace, which needs Linux")
    libc, outside = ctypes.CDLL(None, use_errno=True), os.open("/proc/thread-self/ns/net", 0)
    try:
        if libc.unshare(_NEW_NETWORK):
            raise NoNamespace(
                "LSL is tested only in a network namespace, and none can be made "
                f"({os.strerror(ctypes.get_errno())}); try under `unshare -rn`"
            )
        try:
            with socket.socket() as control:
                fcntl.ioctl(control, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))
            yield
        finally:
            assert not libc.setns(outside, _NEW_NETWORK)
    finally:
        os.close(outside)
