"""Compiles the library. `python -m routebench.kernel.virtual.build` does it ahead of time, beside the source,
so that no compiler is needed later. Otherwise it is compiled on first need, into the user's cache."""

import fcntl
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

from routebench.errors import PrerequisiteError

_SOURCES = Path(__file__).with_name("library")
_OPTIONS = ("-shared", "-fPIC", "-O2", "-Wall", "-std=gnu11", "-fvisibility=hidden", "-pthread")
_COMPILERS = ("clang", "gcc", "cc")
_SOFTNET_COLUMNS = 13  # from Linux 5.10, with each core's backlog and number
_SEALS = fcntl.F_SEAL_WRITE | fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW | fcntl.F_SEAL_SEAL


def _places() -> tuple[Path, Path]:
    """Beside the source, and in the cache. The name changes with the source and with the C library."""
    inputs = [path.read_bytes() for path in sorted(_SOURCES.glob("*.[ch]"))]
    inputs.append(" ".join([*_OPTIONS, platform.machine(), *platform.libc_ver()]).encode())
    name = f"clock-{zlib.crc32(b''.join(inputs)):08x}.so"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return _SOURCES / name, Path(home, "routebench", name)


def _compile() -> bytes:
    fix = "run `sudo apt-get install clang libc6-dev`, or use --clock real"
    compiler = next(filter(None, map(shutil.which, _COMPILERS)), None)
    if not compiler:
        raise PrerequisiteError(f"the virtual clock's library is not built and there is no C compiler; {fix}")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "clock.so")
        command = [compiler, *_OPTIONS, *map(str, sorted(_SOURCES.glob("*.c"))), "-o", str(output), "-ldl"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
        if done.returncode:
            lines = done.stderr.splitlines()
            problem = next((line for line in lines if "error" in line), f"exit status {done.returncode}")
            raise PrerequisiteError(f"{compiler} cannot build the virtual clock's library ({problem}); {fix}")
        return output.read_bytes()


def _keep(path: Path, code: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.urandom(4).hex()}.so")
    draft.write_bytes(code)
    draft.replace(path)


@cache
def _code() -> bytes:
    beside, cached = _places()
    with suppress(OSError):
        return beside.read_bytes()
    with suppress(OSError), cached.open("rb") as file:
        if os.fstat(file.fileno()).st_uid == os.geteuid():  # root must not run another user's code
            return file.read()
    code = _compile()
    with suppress(OSError):
        _keep(cached, code)
    return code


def open_library() -> int:
    """A file in memory, which a daemon can load whatever its sandbox shows, and cannot alter."""
    code = _code()
    fd = os.memfd_create("routebench-clock", os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING)
    with open(fd, "wb", closefd=False) as file:
        file.write(code)
    fcntl.fcntl(fd, fcntl.F_ADD_SEALS, _SEALS)
    return fd


def require_virtual_clock() -> None:
    if platform.libc_ver()[0] != "glibc":
        raise PrerequisiteError(
            "the virtual clock needs a Python that uses the GNU C library; use --clock real"
        )
    if len(Path("/proc/net/softnet_stat").read_text().partition("\n")[0].split()) < _SOFTNET_COLUMNS:
        raise PrerequisiteError("the virtual clock needs Linux 5.10 or later; use --clock real")
    _code()


def main() -> int:
    beside, cached = _places()
    path = beside if os.access(_SOURCES, os.W_OK) else cached
    try:
        _keep(path, _compile())
    except (PrerequisiteError, OSError) as error:
        print(f"routebench: {error}", file=sys.stderr)
        return 2
    print(path)
    return 0


if __name__ == "__main__":
    sys.exit(main())
