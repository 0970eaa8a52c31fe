"""What this machine can do. Each answer comes from trying it."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module

from routebench.errors import PrerequisiteError
from routebench.kernel.features import NOT_TRIED, missing_features
from routebench.kernel.hosts import Lacking
from routebench.kernel.require import kernel_fix, read_sysctl
from routebench.kernel.virtual.build import require_virtual_clock
from routebench.model.implementations import IMPLEMENTATIONS
from routebench.routers.installation import SUPPORTED, Installation

_SYSTEM_FOLDERS = ["/usr/sbin", "/sbin"]
_ANSWER_WITHIN_S = 30
_ROOMY_NETLINK_BUFFER = 1 << 22
_KERNEL_FEATURES = {  # what each is for, and whether every lab needs it
    "namespaces": ("labs, with nothing left behind", True),
    "veth": ("links", True),
    "nftables": ("links, loss, failures and packet counts", True),
    "bridge": ("LANs", False),
    "tbf": ("rate limits", False),
    "htb": ("control_priority", False),
    "netem": ("delay and jitter without a relay", False),
    "real-time": ("exact timestamps on a busy machine", False),
}
_LOAD_DATAPATH = """
import sys
from routerd.linux.sys.ebpf.programs import why_unavailable
if reason := why_unavailable():
    sys.exit(reason)
print("dopt's header can ride on data")
"""


@dataclass(frozen=True)
class Finding:
    name: str
    ok: bool
    detail: str
    fix: str  # a command; empty when `ok`
    required: bool = False  # by the default backend


def _finding(name: str, ok: bool, detail: str, fix: str, required: bool = False) -> Finding:
    return Finding(name, ok, detail, "" if ok else fix, required)


def _run(*argv: str) -> tuple[bool, str]:
    """Whether it succeeds, and the line that says most."""
    program = shutil.which(argv[0], path=os.pathsep.join([*os.get_exec_path(), *_SYSTEM_FOLDERS]))
    if program is None:
        return False, f"{argv[0]} is not installed"
    try:
        done = subprocess.run([program, *argv[1:]], capture_output=True, text=True, timeout=_ANSWER_WITHIN_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, f"{argv[0]} does not run: {error}"
    lines = (done.stdout + done.stderr).strip().splitlines() or [f"{argv[0]} exited with {done.returncode}"]
    return done.returncode == 0, lines[-1 if done.returncode else 0]


def _kernel() -> Iterator[Finding]:
    missing = missing_features(read_back=True)
    for name, (use, required) in _KERNEL_FEATURES.items():
        trouble = missing.get(name)
        fix = kernel_fix("namespaces" if trouble == NOT_TRIED else name)
        yield _finding(name, not trouble, f"for {use}" + (f": {trouble}" if trouble else ""), fix, required)


def _netlink_buffer() -> Finding:
    most = int(read_sysctl("net.core.rmem_max") or 0)
    roomy = os.geteuid() == 0 or most >= _ROOMY_NETLINK_BUFFER
    detail = "for bursts of thousands of routes" + ("" if roomy else f": net.core.rmem_max is {most}")
    return _finding("netlink buffer", roomy, detail, f"sudo sysctl -w net.core.rmem_max={1 << 25}")


def _ebpf() -> Finding:
    fixes = [] if shutil.which("clang") else ["sudo apt install clang"]
    fixes += ["run routebench with sudo"] if os.geteuid() else []
    fix = "; ".join(fixes) or "in a container, add CAP_BPF and CAP_PERFMON"
    return _finding("eBPF", *_run(sys.executable, "-P", "-c", _LOAD_DATAPATH), fix)


def _virtual_clock() -> Finding:
    try:
        require_virtual_clock()
    except PrerequisiteError as error:
        trouble, _, fix = str(error).rpartition("; ")
        return _finding("virtual clock", False, trouble, fix)
    return _finding("virtual clock", True, "its library is built", "")


def _router(name: str, program: str, package: str) -> Finding:
    installation = Installation.chosen(name, package)
    fix = f"unset {installation.variable}" if installation.variable else f"sudo apt install {package}"
    try:
        version = installation.version(program)
    except PrerequisiteError as error:
        return _finding(name, False, str(error).partition(";")[0], fix)
    where = f", from {installation.variable}={installation.root}" if installation.variable else ""
    supported = SUPPORTED.get(name)
    if supported and not supported.holds(version):
        detail = f"version {version}{where}; routebench is made for {supported}"
        return _finding(name, False, detail, f"set ROUTEBENCH_{name.upper()} to another installation")
    return _finding(name, True, f"version {version}{where}", "")


def _backend(name: str) -> Finding:
    try:
        return _finding(name, True, import_module(f"routebench.backends.{name}").check(), "")
    except Lacking as lack:
        return _finding(name, False, lack.trouble, lack.fix)


def diagnose() -> list[Finding]:
    if sys.platform != "linux":
        return [Finding("Linux", False, f"this is {platform.system()}", "use --backend sim", True)]
    return [
        Finding("Linux", True, f"{platform.release()}, {len(os.sched_getaffinity(0))} cores", "", True),
        *_kernel(),
        _netlink_buffer(),
        _finding("clang", *_run("clang", "--version"), "sudo apt install clang"),
        _ebpf(),
        _virtual_clock(),
        *(
            _router(name, each.program, each.package or name)
            for name, each in IMPLEMENTATIONS.items()
            if each.program
        ),
        _backend("mininet"),
        _backend("docker"),
    ]
