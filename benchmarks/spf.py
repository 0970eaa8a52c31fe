"""What one router's route computation costs: full, against incremental SPF and partial route computation.

Run `python benchmarks/spf.py`. A time is CPU time from the first LSA of a change being installed to the
route changes being ready for the kernel. No packet is sent.
"""

from collections.abc import Iterable
from random import Random
from statistics import mean
from time import process_time
from typing import NamedTuple

from routerd.core import fib
from routerd.core.address import Prefix
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.engine import Context
from routerd.core.interface import Interface
from routerd.ospf import lsa_v3
from routerd.ospf.database import Database
from routerd.ospf.lsa import Lsa, build_lsa
from routerd.ospf.lsa_body import (
    BOUNDARY,
    POINT_TO_POINT,
    R_BIT,
    V6_BIT,
    ExternalBody,
    PrefixBody,
    PrefixEntry,
    RouterBody,
    RouterLink,
)
from routerd.ospf.routing.policy import AreaPolicy
from routerd.ospf.routing.routing import Routing
from routerd.ospf.routing.settings import Settings

ROOT = 1
ASBR = 2
EXTERNALS_A_PACKET = 40


class Link(NamedTuple):
    number: int
    ends: tuple[int, int]
    cost: int


def _prefix(kind: int, number: int) -> Prefix:
    return Prefix(bytes([0xFD, kind, 0, 0]) + number.to_bytes(4) + bytes(8), 64)


def _random_links(routers: int, links: int, random: Random) -> list[Link]:
    """A ring with chords, so that no single failure splits it."""
    pairs = [(router, router % routers + 1) for router in range(1, routers + 1)]
    while len(pairs) < links:
        one, other = random.sample(range(1, routers + 1), 2)
        pairs.append((one, other))
    return [Link(number, ends, random.randint(1, 10)) for number, ends in enumerate(pairs, 1)]


def _lsas(router: int, links: Iterable[Link], loopback_cost: int = 0) -> list[Lsa]:
    own = [link for link in links if router in link.ends]
    edges = [
        RouterLink(POINT_TO_POINT, cost, sum(ends) - router, number, number) for number, ends, cost in own
    ]
    prefixes = [PrefixEntry(_prefix(1, router), loopback_cost)]
    prefixes += [PrefixEntry(_prefix(2, link.number), link.cost) for link in own]
    bodies = {
        lsa_v3.ROUTER: RouterBody(BOUNDARY if router == ASBR else 0, tuple(edges), V6_BIT | R_BIT),
        lsa_v3.PREFIX: PrefixBody(lsa_v3.ROUTER, 0, router, tuple(prefixes)),
    }
    return [build_lsa(3, (ls_type, 0, router), 1, body, 0) for ls_type, body in bodies.items()]


class Subject:
    """An OSPFv3 router in one area, which therefore has nothing to tell its listener."""

    def __init__(self, settings: Settings, routers: int, links: list[Link]) -> None:
        self.context = Context(RouterConfig(ROOT, "ospf", ()), Random(0), fib.Fib(fib.Settings()), print)
        self.routing = Routing(self.context, settings, {0: AreaPolicy()}, self)
        self.database = Database(3, self.routing.lsa_changed)
        self.routing.set_attached([0])
        for number, ends, _ in (link for link in links if ROOT in link.ends):
            self.context.interfaces[number] = Interface(number, InterfaceConfig(f"e{number}"), True, 1500, ())
            self.routing.interface_up(number, 0, number)
            self.routing.neighbor_up(number, sum(ends) - ROOT, b"\xfe\x80" + number.to_bytes(14))
        self.hear([lsa for router in range(1, routers + 1) for lsa in _lsas(router, links)])

    def summary_changed(self, *change: object) -> None:
        raise AssertionError(change)

    virtual_path_changed = summary_changed

    def hear(self, lsas: list[Lsa]) -> float:
        """Milliseconds."""
        store = self.database.store_for(lsas[0].type, 0, 0)
        assert store
        start = process_time()
        for lsa in lsas:
            self.database.install(store, lsa)
        self.context.clock.expire()
        self.context.fib.take_changes()
        return (process_time() - start) * 1000


def measure(
    routers: int = 250, links: int = 500, changes: int = 100, externals: int = 2000, seed: int = 1
) -> dict[str, dict[str, float]]:
    """Mean milliseconds for each kind of change: {change: {"full": ..., "incremental": ...}}."""
    random = Random(seed)
    network = _random_links(routers, links, random)
    work: dict[str, list[list[Lsa]]] = {"link down or up": [], "prefix cost": []}
    for link in random.choices(network, k=changes // 2):
        for present in ([other for other in network if other != link], network):
            work["link down or up"].append([lsa for end in link.ends for lsa in _lsas(end, present)])
    for cost in range(1, changes + 1):
        work["prefix cost"].append(_lsas(random.randint(2, routers), network, cost))
    announced = [
        build_lsa(3, (lsa_v3.EXTERNAL, number, ASBR), 1, ExternalBody(_prefix(3, number), 20), 0)
        for number in range(externals)
    ]
    work[f"packet of {EXTERNALS_A_PACKET} externals"] = [
        announced[start : start + EXTERNALS_A_PACKET] for start in range(0, externals, EXTERNALS_A_PACKET)
    ]
    subjects = {
        name: Subject(Settings(schedule="immediate", incremental=on, partial=on), routers, network)
        for name, on in (("full", False), ("incremental", True))
    }
    figures = {}
    for change, batches in work.items():
        figures[change] = {name: mean(map(subject.hear, batches)) for name, subject in subjects.items()}
        full, incremental = (subject.context.fib.installed for subject in subjects.values())
        if full != incremental or len(full) < routers:
            raise AssertionError(f"the routes are wrong after: {change}")
    return figures


def main() -> None:
    print(f"{'routers':>7}  {'change':<24}{'full ms':>9}{'incremental or partial ms':>27}{'ratio':>8}")
    for routers, links in ((24, 49), (250, 500)):
        for change, times in measure(routers, links).items():
            full, incremental = times["full"], times["incremental"]
            print(f"{routers:>7}  {change:<24}{full:>9.3f}{incremental:>27.3f}{full / incremental:>8.1f}")


if __name__ == "__main__":
    main()
