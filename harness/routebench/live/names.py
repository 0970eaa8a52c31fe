"""Lets a command inside a lab call its routers and hosts by name."""

import os
import re
from contextlib import suppress
from pathlib import Path

from routebench.model.own.node import FAMILIES
from routebench.model.plan import Plan, RouterPlan
from routerd.core.address import Address, format_address
from routerd.linux.sys import libc

_HOSTS = Path("/etc/hosts")
_STAGE = Path("/proc")  # any folder would do: it is covered for a moment, in the command's own mounts
_HOST_NAME = re.compile(r"\w[\w.-]*", re.ASCII)
_MS_BIND = 0x1000


def _addresses(node: RouterPlan) -> list[Address]:
    if node.own is None:
        return [node.loopback.network]
    return [address for family in FAMILIES if (address := node.own.address(family))]


def names_file(plan: Plan) -> int:
    """A descriptor of lines for /etc/hosts."""
    nodes = (node for node in plan.router.values() if _HOST_NAME.fullmatch(node.name))
    lines = (f"{format_address(address)} {node.name}\n" for node in nodes for address in _addresses(node))
    fd = os.memfd_create("hosts")
    os.write(fd, "".join(lines).encode())
    return fd


def mount_names(fd: int) -> None:
    """Only in a mount namespace of the caller's own. Where there is no /etc/hosts, no name resolves."""
    with suppress(OSError):
        text = os.pread(fd, os.fstat(fd).st_size, 0) + _HOSTS.read_bytes()
        libc.mount(b"tmpfs", str(_STAGE), b"tmpfs", 0)
        try:
            (_STAGE / "hosts").write_bytes(text)
            libc.mount(bytes(_STAGE / "hosts"), str(_HOSTS), None, _MS_BIND)
        finally:
            libc.unmount(str(_STAGE))
