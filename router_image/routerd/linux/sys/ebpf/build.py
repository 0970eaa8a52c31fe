"""Compiles datapath.c. `python -m routerd.linux.datapath_build` does it ahead of time, beside the source, so
that clang is not needed later. Otherwise it is compiled on first need, into the user's cache."""

import os
import sys
import zlib
from contextlib import suppress

_FOLDER = os.path.dirname(os.path.abspath(__file__))
_SOURCE = os.path.join(_FOLDER, "datapath.c")
_COMMAND = ("clang", "-target", "bpf", "-mcpu=v2", "-O2", "-Wall", "-fno-stack-protector", "-c")


class Unavailable(Exception):
    """The header cannot ride on data here. The message gives the cause and the fix."""


def _places() -> tuple[str, str]:
    """Beside the source, and in the cache. The name changes with the source."""
    with open(_SOURCE, "rb") as source:
        name = f"datapath-{zlib.crc32(source.read() + ' '.join(_COMMAND).encode()):08x}.o"
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(_FOLDER, name), os.path.join(cache, "routerd", name)


def _compile() -> bytes:
    import subprocess  # seldom needed, and every router would carry it

    try:
        done = subprocess.run([*_COMMAND, _SOURCE, "-o", "-"], capture_output=True, check=False)
    except OSError:
        raise Unavailable("dopt's eBPF program is not built and clang is missing; install clang") from None
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines()
        problem = next((line for line in lines if "error" in line), f"exit status {done.returncode}")
        raise Unavailable(f"clang cannot build dopt's eBPF program ({problem}); install clang 11 or later")
    return done.stdout


def _keep(path: str, code: bytes) -> None:
    os.makedirs(os.path.dirname(path), mode=0o700, exist_ok=True)
    partial = f"{path}.{os.urandom(4).hex()}.o"
    with open(partial, "xb") as file:
        file.write(code)
    os.replace(partial, path)


def object_code() -> bytes:
    beside, cached = _places()
    with suppress(OSError), open(beside, "rb") as file:
        return file.read()
    with suppress(OSError), open(cached, "rb") as file:
        if os.fstat(file.fileno()).st_uid == os.geteuid():  # another user's code must not reach the kernel
            return file.read()
    code = _compile()
    with suppress(OSError):
        _keep(cached, code)
    return code


def main() -> int:
    beside, cached = _places()
    path = beside if os.access(_FOLDER, os.W_OK) else cached
    try:
        _keep(path, _compile())
    except (Unavailable, OSError) as error:
        print(f"routerd: {error}", file=sys.stderr)
        return 2
    print(path)
    return 0
