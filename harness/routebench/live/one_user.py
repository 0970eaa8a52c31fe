"""An ordinary user's lab has one user and one group, and the kernel refuses any change of them.

tcpdump gives up when it cannot leave root. A seccomp filter makes those calls succeed and do nothing, which
grants nothing: outside the lab the process is the ordinary user throughout.
"""

import platform
import struct
from contextlib import suppress

from routerd.linux.sys import libc

# By machine: its AUDIT_ARCH, and the numbers of setuid, setgid and setgroups.
_CALLS = {
    "x86_64": (0xC000003E, (105, 106, 116)),
    "aarch64": (0xC00000B7, (146, 144, 159)),
    "riscv64": (0xC00000F3, (146, 144, 159)),
}
_LOAD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_NUMBER, _ARCHITECTURE = 0, 4  # in struct seccomp_data
_ALLOW, _SKIP_WITH_SUCCESS = 0x7FFF0000, 0x00050000  # SECCOMP_RET_ERRNO, with errno 0


def ignore_changes_of_user() -> None:
    """For this process and its children. Where the machine cannot, such programs say so themselves."""
    if platform.machine() not in _CALLS:
        return
    architecture, calls = _CALLS[platform.machine()]
    steps = [
        (_LOAD, 0, 0, _ARCHITECTURE),
        (_JUMP_IF_EQUAL, 0, len(calls) + 1, architecture),
        (_LOAD, 0, 0, _NUMBER),
        *((_JUMP_IF_EQUAL, len(calls) - index, 0, call) for index, call in enumerate(calls)),
        (_RETURN, 0, 0, _ALLOW),
        (_RETURN, 0, 0, _SKIP_WITH_SUCCESS),
    ]
    with suppress(OSError):
        libc.add_seccomp_filter(b"".join(struct.pack("=HBBI", *step) for step in steps))
