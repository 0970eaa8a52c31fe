"""A router with static routes alone. It has no process, but it can fail and recover."""

from typing import Any

from routebench.errors import InputError


class NoDaemon:
    def __init__(self, name: str) -> None:
        self._name = name
        self._alive = False

    def load(self) -> None:
        self._alive = True

    def stop(self, restart: bool = False) -> None:
        self._alive = False

    kill = stop

    def is_alive(self) -> bool:
        return self._alive

    is_loaded = answers = is_alive

    def release(self, epoch: float) -> None:
        """Its routes are there already."""

    def pids(self) -> list[int]:
        return []

    def set_cost(self, interface: str, cost: int) -> None:
        raise InputError(f"{self._name} has static routes alone, and so no costs")

    def set_externals(self, announced: bool) -> None:
        raise InputError(f"{self._name} has static routes alone, and so no externals")

    def take_notes(self) -> list[tuple[float, str, dict[str, Any]]]:
        return []

    def show(self, topic: str) -> list[dict[str, Any]]:
        raise InputError(f"{self._name} runs no daemon; see its routes with `lab exec` and `ip route`")

    def last_words(self) -> str:
        return ""
