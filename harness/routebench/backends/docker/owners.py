"""Whose each container is, and the removal of those whose owner has ended."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from docker import DockerClient

OWNER, ROUTER, FOLDER = "routebench.owner", "routebench.router", "routebench.folder"


def _place() -> tuple[str, str]:
    """A process number means something only in one boot and one pid namespace."""
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip(), os.readlink("/proc/self/ns/pid")


def _started(pid: str) -> str | None:
    """In clock ticks since boot, which tells a process from a later one with its number."""
    with suppress(FileNotFoundError, ProcessLookupError):
        fields = Path("/proc", pid, "stat").read_bytes().rpartition(b") ")[2].decode().split()
        return None if fields[0] == "Z" else fields[19]
    return None


def owner_label(pid: int) -> str:
    return " ".join([*_place(), str(pid), str(_started(str(pid)))])


def is_abandoned(label: str) -> bool:
    """False where it cannot be told, as for a process of another pid namespace."""
    match label.split():
        case boot, namespace, pid, started if pid.isdecimal():
            this_boot, this_namespace = _place()
            sees_it = namespace == this_namespace and Path("/proc/1/stat").exists()  # /proc may hide root's
            return boot != this_boot or (sees_it and _started(pid) != started)
    return False


def remove(client: "DockerClient", container: str) -> None:
    """When this returns it is gone, whoever removed it."""
    from docker.errors import APIError, NotFound

    with suppress(NotFound):
        try:
            client.api.remove_container(container, force=True)
        except APIError as error:
            if "already in progress" not in str(error):
                raise
            client.api.wait(container, condition="removed")


def remove_abandoned(client: "DockerClient") -> list[str]:
    """Their names."""
    names = []
    for container in client.api.containers(all=True, filters={"label": OWNER}):
        if is_abandoned(container["Labels"][OWNER]):
            remove(client, container["Id"])
            names.append((container["Names"] or [container["Id"]])[0].lstrip("/"))
    return names
