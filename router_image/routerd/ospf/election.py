"""The election of the Designated Router and its backup (RFC 2328 9.4)."""

from collections.abc import Iterable
from typing import NamedTuple


class Candidate(NamedTuple):
    """The better of two is the greater. The last three are addresses in v2 and router IDs in v3."""

    priority: int
    router_id: int
    identity: int
    designated: int
    backup: int


def elect(own: Candidate, neighbors: Iterable[Candidate]) -> tuple[int, int]:
    """The identities of the Designated Router and the backup; 0 for none."""
    others = list(neighbors)
    designated, backup = _choose([own, *others])
    me = own.identity
    if (designated == me, backup == me) != (own.designated == me, own.backup == me):  # (4)
        return _choose([own._replace(designated=designated, backup=backup), *others])
    return designated, backup


def _choose(routers: list[Candidate]) -> tuple[int, int]:
    eligible = [router for router in routers if router.priority]
    claimants = [router for router in eligible if router.designated == router.identity]
    rest = [router for router in eligible if router.designated != router.identity]
    backups = [router for router in rest if router.backup == router.identity] or rest  # (2)
    backup = max(backups).identity if backups else 0
    return max(claimants).identity if claimants else backup, backup  # (3)
