"""A node's files, under the names that the node would see. They are read, and never mounted or written.

A lab may name files beside its folder, as in `../configs/r1.conf`. It may not reach the rest of the machine:
links are followed first, and where a path then leads decides.
"""

import os
import posixpath
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from routebench.model import files, limits
from routebench.model.document import Where
from routebench.model.own.node import Line

_SUFFIXES_OUTSIDE = (".conf", ".cfg", ".frr", ".bird", ".sh", ".startup")
_SYSTEM_FOLDERS = ("etc", "proc", "sys", "dev", "run", "boot")


class Mount(NamedTuple):
    inside: str
    path: Path
    where: Where  # of the line that names it

    @property
    def folder(self) -> Path:
        return folder_of(self.where)


def folder_of(where: Where) -> Path:
    """What a path that is written there is relative to. A flag or a mapping is in no file."""
    return Path(where.source).parent if os.path.isfile(where.source) else Path()


def _is_shared(folder: Path) -> bool:
    """Whether it holds more than a project: a home, what is above one, /tmp, or a folder of the system."""
    home = Path(os.path.realpath(os.path.expanduser("~")))
    return len(folder.parts) <= 2 or home.is_relative_to(folder) or bool(folder.stat().st_mode & stat.S_ISVTX)


def _objection(path: Path, folder: Path) -> str | None:
    real, lab = Path(os.path.realpath(path)), Path(os.path.realpath(folder))
    common = Path(os.path.commonpath([real, lab]))
    if any(part.startswith(".") for part in real.relative_to(common).parts):
        return "is hidden, or in a hidden folder"
    if common == lab and (len(lab.parts) > 1 or real.parts[1] not in _SYSTEM_FOLDERS):
        return None
    if _is_shared(common):
        return "lies outside the lab"
    if real.suffix not in _SUFFIXES_OUTSIDE and not real.name.endswith("daemons"):
        return "lies outside the lab's folder, and is not named like a configuration"
    return None


class Mounts:
    def __init__(self, mounts: list[Mount], read: list[str]) -> None:
        """`read` gets the path of each file that is read."""
        self._mounts = sorted(mounts, key=lambda mount: -len(mount.inside))
        self._read = read

    def __iter__(self) -> Iterator[Mount]:
        return iter(self._mounts)

    def find(self, inside: str) -> Mount | None:
        """The file that the node has under this name."""
        inside = posixpath.normpath(posixpath.join("/", inside))
        for mount in self._mounts:
            if inside == mount.inside:
                if not os.path.exists(mount.path):
                    raise mount.where.error(f"the file for {inside} is missing; check its path")
                return None if os.path.isdir(mount.path) else mount
            if inside.startswith(mount.inside.rstrip("/") + "/"):
                path = mount.path / inside.removeprefix(mount.inside).lstrip("/")
                if os.path.exists(path) and not os.path.isdir(path):
                    return Mount(inside, path, mount.where)
        return None

    def names_in(self, inside: str) -> list[str]:
        names = {posixpath.basename(each.inside) for each in self if posixpath.dirname(each.inside) == inside}
        for mount in self._mounts:
            if f"{inside}/".startswith(mount.inside.rstrip("/") + "/"):
                path = mount.path / inside.removeprefix(mount.inside).lstrip("/")
                if os.path.isdir(path) and os.access(path, os.R_OK):
                    names.update(os.listdir(path))
        return sorted(names)

    def text(self, file: Mount) -> str:
        if objection := _objection(file.path, file.folder):
            raise file.where.error(
                f"the file for {file.inside} {objection}, so it is not read; copy it into the lab's folder"
            )
        if not os.path.isfile(file.path):
            raise file.where.error(f"the file for {file.inside} is not a regular file; name one that is")
        if len(self._read) >= limits.FILES_A_NODE:
            raise file.where.error(
                f"the node reads more than {limits.FILES_A_NODE} files; see whether one includes itself"
            )
        self._read.append(str(file.path))
        data = files.read_bytes(file.path, limits.YAML_BYTES)
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = "\0"
        if "\0" in text:  # UTF-16, or else an error that says how to save it
            text = files.decode(data, str(file.path))
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def lines(self, file: Mount) -> list[Line]:
        texts = self.text(file).split("\n")
        return [Line(Where(str(file.path), number), text) for number, text in enumerate(texts, 1)]
