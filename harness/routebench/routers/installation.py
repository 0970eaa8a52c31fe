"""Where another router's programs are: on this machine, or in a folder that a variable names.

Such a folder holds a whole system's files, libraries included, as `make newest-routers` or an unpacked
container image leaves them.
"""

import os
import platform
import re
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from routebench.errors import PrerequisiteError

_FOLDERS = ("/usr/local/sbin", "/usr/sbin", "/sbin")
_FRR_FOLDERS = ("/usr/lib/frr", "/usr/libexec/frr")
_FOLDERS_OF_A_SYSTEM = (*_FOLDERS, "/usr/local/bin", "/usr/bin", "/bin")
_ANSWER_WITHIN_S = 30.0
_THIS_MACHINE = Path("/")


@dataclass(frozen=True)
class Releases:
    oldest: tuple[int, int]
    newest: int  # with all its minor releases

    def holds(self, version: str) -> bool:
        return self.oldest <= release_of(version) < (self.newest + 1,)

    def __str__(self) -> str:
        return f"{self.oldest[0]}.{self.oldest[1]} to {self.newest}"


SUPPORTED = {"frr": Releases((8, 4), 10), "bird": Releases((2, 0), 3)}


@dataclass(frozen=True)
class Installation:
    package: str  # Debian's, for advice
    root: Path = _THIS_MACHINE
    variable: str = ""  # that named the root

    @classmethod
    def chosen(cls, impl: str, package: str) -> "Installation":
        """By ROUTEBENCH_FRR for `frr`, and so on."""
        variable = f"ROUTEBENCH_{impl.upper()}"
        folder = os.environ.get(variable)
        return cls(package, Path(folder).resolve(), variable) if folder else cls(package)

    def find(self, program: str) -> str | None:
        """Its path as a sandbox has it."""
        # Two products have a babeld, and FRR's lies beside its zebra.
        zebra = self.find("zebra") if (self.package, program) == ("frr", "babeld") else None
        if zebra:
            beside = str(Path(zebra).with_name(program))
            return beside if os.access(self.root / beside.lstrip("/"), os.X_OK) else None
        own = _FRR_FOLDERS if self.package == "frr" else ()
        if self.root == _THIS_MACHINE:
            found = shutil.which(program, path=os.pathsep.join([*os.get_exec_path(), *_FOLDERS, *own]))
            return found and os.path.realpath(found)
        paths = (f"{folder}/{program}" for folder in (*_FOLDERS_OF_A_SYSTEM, *own))
        return next((path for path in paths if os.access(f"{self.root}{path}", os.X_OK)), None)

    def program(self, name: str) -> str:
        if found := self.find(name):
            return found
        if self.variable:
            raise PrerequisiteError(
                f"{self.variable} names {self.root}, which has no {name}; name a folder that holds a whole "
                f"system, with usr/ in it, or unset {self.variable}"
            )
        raise PrerequisiteError(f"{name} is not installed; run `sudo apt-get install {self.package}`")

    def shown(self, program: str) -> list[Path]:
        """What a sandbox must show besides the system, for a program that was built into its own prefix."""
        path = Path(self.program(program))
        if self.root != _THIS_MACHINE or path.parts[1] in ("usr", "bin", "sbin", "nix"):
            return []
        if path.parent.name not in ("bin", "sbin"):
            return [path]
        return [each for each in (path.parent, path.parent.parent / "lib") if each.exists()]

    def _loader(self) -> list[str]:
        """Runs one of the folder's programs with the folder's libraries, which takes no namespace."""
        if self.root == _THIS_MACHINE:
            return []
        names = ("lib", "lib64", "usr/lib", "usr/lib64", "usr/local/lib")
        folders = [self.root / name for name in names]
        folders += [each for folder in folders for each in folder.glob(f"{platform.machine()}-linux-*")]
        loaders = [each for folder in folders for each in folder.glob("ld-*.so.*") if not each.is_symlink()]
        folders += [folder / "frr" for folder in folders]
        if not loaders:
            raise PrerequisiteError(
                f"{self.variable} names {self.root}, which has no C library; it must hold a whole system"
            )
        return [str(loaders[0]), "--library-path", os.pathsep.join(map(str, folders))]

    @cache  # noqa: B019 (a process meets one or two installations)
    def version(self, program: str) -> str:
        path = self.root / self.program(program).lstrip("/")
        try:
            done = subprocess.run(
                [*self._loader(), str(path), "--version"],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_ANSWER_WITHIN_S,
                check=False,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise PrerequisiteError(f"{path} does not run: {error}") from None
        first_line = (done.stdout + done.stderr).partition("\n")[0]
        if found := re.search(r" version v?(\d\S*)", first_line):
            return found[1]
        raise PrerequisiteError(f"{path} does not tell its version: {first_line}")


def release_of(version: str) -> tuple[int, ...]:
    """(10, 3) for 10.3.1-dev."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))
