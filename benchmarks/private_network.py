"""A network with nothing but loopback, for emulators that bind fixed ports or every interface."""

import ctypes
import fcntl
import multiprocessing
import os
import socket
import struct
import traceback
from collections.abc import Callable
from pathlib import Path

CLONE_NEWUSER, CLONE_NEWNET = 0x10000000, 0x40000000
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


class NoNamespaceError(OSError):
    """This system does not let a process make namespaces."""


def in_private_network(function: Callable, *arguments):
    """Return a function's result, from a forked process that has a network of its own.

    That process also has no privileges, so libfranka cannot give it a real-time priority as root.
    """
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)

    def run():
        try:
            _enter()
            theirs.send((function(*arguments), None))
        except NoNamespaceError as error:
            theirs.send((None, error))
        except BaseException:
            theirs.send((None, AssertionError(traceback.format_exc())))

    process = context.Process(target=run)
    process.start()
    theirs.close()
    try:
        result, error = ours.recv()
    finally:
        process.kill()
        process.join()
    if error:
        raise error
    return result


def _enter() -> None:
    user, group = os.geteuid(), os.getegid()
    try:
        if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWUSER | CLONE_NEWNET):
            raise OSError(os.strerror(ctypes.get_errno()))
        files = {"setgroups": "deny", "uid_map": f"0 {user} 1", "gid_map": f"0 {group} 1"}
        for name, text in files.items():
            Path("/proc/self", name).write_text(text)
        with socket.socket() as any_socket:
            fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    except OSError as error:
        raise NoNamespaceError(f"needs user and network namespaces: {error}") from None
