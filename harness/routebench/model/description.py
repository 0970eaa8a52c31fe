"""A daemon that a file describes, as a plan carries it. description_file.py reads one."""

from collections.abc import Mapping
from dataclasses import dataclass

from routerd.core.address import Family


@dataclass(frozen=True)
class Template:
    text: str  # Jinja
    where: str  # the file, line and key, for errors


@dataclass(frozen=True)
class Description:
    name: str  # for the `impl` column
    path: str
    digest: str  # of the file
    protocol: str
    families: tuple[Family, ...]
    program: str
    arguments: tuple[Template, ...]
    files: Mapping[str, Template]  # by their paths in the sandbox
    environment: Mapping[str, Template]
    ready_file: str | None
    ready_log: str | None  # text that its output will hold
    ready_within: float
    version: tuple[str, ...]  # a command, or none
    package: str | None
    reads: tuple[str, ...]  # paths of this machine that it sees
