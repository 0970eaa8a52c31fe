"""The soak is process 1 of a pid namespace, with a network namespace, mounts and a TMPDIR of its own.

So it sees and kills only its own labs, whatever else runs on the machine.
"""

import errno
import os
import struct
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from routebench.kernel.sys import nft, rtnl, system
from routerd.linux.sys import libc, netlink
from tests.kernel.labs import processes

_RTM_NEWNSID, _RTM_GETNSID, _NETNSA_NSID, _NETNSA_FD = 88, 90, 1, 3
_GET_NFT_TABLES = 10 << 8 | 1


def enter(work):
    """Returns the exit status of `work`."""

    def init():
        system.mount_own_proc()
        return work()

    system.become_privileged(libc.CLONE_NEWNS | libc.CLONE_NEWPID | libc.CLONE_NEWNET)
    return os.waitstatus_to_exitcode(os.waitpid(system.fork("soak", init), 0)[1])


@contextmanager
def small_disk(path):
    path.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256k,mode=700", "soak", path], check=True)
    try:
        yield
    finally:
        subprocess.run(["umount", path], check=True)


class Sandbox:
    def __init__(self, folder):
        self._scratch = folder / "tmp"
        self._scratch.mkdir()
        os.environ["TMPDIR"] = tempfile.tempdir = str(self._scratch)
        self._channel = rtnl.Channel()
        self._own = os.readlink("/proc/self/ns/net")
        self._followed = set()
        self.namespaces_followed = 0
        self._before = self._state()

    def follow_namespaces(self, family):
        """Gives each an id in ours. That does not hold it, and lasts until the kernel has destroyed it."""
        for pid, (*_, namespace) in family.items():
            if namespace != self._own and namespace not in self._followed:
                with suppress(OSError), open(f"/proc/{pid}/ns/net") as handle:
                    body = bytes(4) + netlink.attribute(_NETNSA_NSID, struct.pack("=i", -1))
                    body += rtnl.number(_NETNSA_FD, handle.fileno())
                    request = netlink.request(_RTM_NEWNSID, 0, 0, body)
                    self._channel.submit([request], "follow a namespace", [errno.EEXIST])
                    self._followed.add(namespace)
                    self.namespaces_followed += 1

    def _state(self):
        with nft.open_socket() as sock:
            sock.send(netlink.request(_GET_NFT_TABLES, netlink.NLM_F_DUMP, 0, bytes(4)))
            tables = [each.body for each in netlink.messages(sock.recv(1 << 16))]
        return {
            "processes": {pid: name for pid, (name, *_) in processes().items()},
            "network namespaces": len(self._channel.dump(_RTM_GETNSID, bytes(4))),
            "interfaces": [link.name for link in self._channel.links()],
            "routes": self._channel.routes("ipv4") + self._channel.routes("ipv6"),
            "nftables tables": tables,
            "mounts": Path("/proc/self/mountinfo").read_text(),
            "temporary files": os.listdir(self._scratch),
        }

    def leftovers(self, within_s=60.0):
        """Waits for the kernel, which ends processes and destroys namespaces in its own time."""
        deadline = time.monotonic() + within_s
        self._followed.clear()
        while True:
            with suppress(ChildProcessError):
                while os.waitpid(-1, os.WNOHANG)[0]:  # orphans come to process 1
                    pass
            left = [f"left {kind}: {now}" for kind, now in self._state().items() if now != self._before[kind]]
            if not left or time.monotonic() > deadline:
                return left
            time.sleep(0.005)
