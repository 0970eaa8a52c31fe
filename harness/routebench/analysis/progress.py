"""Signs that a protocol has not yet done all that an event will make it do, though forwarding is correct."""

from collections import defaultdict
from collections.abc import Collection

from routebench.analysis.chance import Chance
from routebench.analysis.convergence import Aftermath
from routebench.analysis.detours import find_detour, without_spares
from routebench.analysis.forwarding import Forwarding
from routebench.analysis.timers import timers_of
from routebench.record.reader import Record


class Progress:
    def __init__(self, header: Record, forwarding: Forwarding, chance: Chance) -> None:
        self._header, self._forwarding, self._chance = header, forwarding, chance
        self._network = forwarding.network
        self._link_of = {
            each["subnet"]: link for link, each in enumerate(header["links"]) if "subnet" in each
        }
        # By link: who had its subnet, and lost it.
        self._gave_up: defaultdict[int, set[str]] = defaultdict(set)
        # In a lab with its own configuration only a side that was in use at an event is expected back.
        self._once_routed: set[tuple[int, str]] | None = set() if header.get("own") else None

    def route(self, record: Record) -> None:
        if (link := self._link_of.get(record["prefix"])) is not None:
            has_it = any(branch[0] is not None for branch in record["via"])
            (self._gave_up[link].discard if has_it else self._gave_up[link].add)(record["router"])

    def before_a_change(self, links: list[int]) -> None:
        if self._once_routed is not None:
            routers = self._header["routers"]
            sides = ((link, name) for link in links for name in self._network.ends[link] if name in routers)
            self._once_routed.update(side for side in sides if self._is_routed(*side))

    def _is_routed(self, link: int, name: str) -> bool:
        return any(used == link and far for used, far in self._forwarding.routing.branches_in_use(name))

    def still_to_come(self, aftermath: Aftermath, now: float) -> str | None:
        """One such sign, in words."""
        return (
            self._dead_branch()
            or find_detour(self._header, self._forwarding)
            or self._old_news_of_a_subnet(aftermath)
            or self._running_timer(aftermath, now)
        )

    def is_taken_up(self, link: int) -> bool:
        """Whether the link works, and every router on it has its adjacency."""
        whole = len(self._network.working_ends(link)) == len(self._network.ends[link])
        return whole and not self._without_adjacency(link)

    def _live_routers(self) -> list[str]:
        return [name for name in self._header["routers"] if self._network.state[name] == "running"]

    def _dead_branch(self) -> str | None:
        network = self._network
        for name in self._live_routers():
            for link, far in self._forwarding.routing.branches_in_use(name):
                if link is None and far:
                    return f"{name} still has routes into a repair tunnel to {far}"
                if link is not None and far and not (network.is_on(link, name) and network.is_on(link, far)):
                    return f"{name} still has routes through {far} on {self._header['links'][link]['label']}"
        return None

    def _old_news_of_a_subnet(self, aftermath: Aftermath) -> str | None:
        network, tables, parts = self._network, self._forwarding.tables, self._forwarding.parts
        for link in sorted(aftermath.links):
            label, subnet = (self._header["links"][link].get(key) for key in ("label", "subnet"))
            if network.link_state[link] == "down":
                for name in self._live_routers():
                    if subnet in tables[name] and not self._forwarding.routing.drops_anyway(name, subnet):
                        return f"{name} still has a route to the subnet of {label}"
            for end in network.working_ends(link)[:1]:
                for name in sorted(self._gave_up[link] - network.ends[link].keys()):
                    if parts[network.number[end]] >> network.number[name] & 1:
                        return f"{name} has no route to the subnet of {label} yet"
        return None

    def _running_timer(self, aftermath: Aftermath, now: float) -> str | None:
        timers = timers_of(self._header)
        assert timers
        if aftermath.strained and now - aftermath.began < timers["hold"] + timers["pace"]:
            label = self._header["links"][min(aftermath.strained)]["label"]
            return f"what was learned over {label} may yet time out"
        forming = now - aftermath.began < timers["forming"]
        costs_tell_all = (self._header.get("costs") or {}).get("tell_all")
        if forming and (aftermath.restarted or not costs_tell_all):
            restarted = aftermath.restarted
            bare = [link for link in sorted(aftermath.links) if self._without_adjacency(link, restarted)]
            for link in without_spares(self._header, self._forwarding, bare):
                name = self._without_adjacency(link, restarted)
                return f"{name} may have no adjacency on {self._header['links'][link]['label']} yet"
        if not costs_tell_all and now - (aftermath.last_change or aftermath.began) < timers["pace"]:
            return "the routers may still be holding news back"
        return None

    def _without_adjacency(self, link: int, restarted: Collection[str] = ()) -> str | None:
        """Routes over the link show an adjacency, unless they may have outlived a restart."""
        ports = self._header["links"][link]["ports"]
        speakers = [name for name in self._network.working_ends(link) if not ports[name]["passive"]]
        for name in speakers if len(speakers) > 1 else ():
            expected = self._once_routed is None or (link, name) in self._once_routed
            # The neighbours of a router that restarts need not notice.
            if not expected or (name not in restarted and not ports.keys().isdisjoint(restarted)):
                continue
            routed, told = self._is_routed(link, name), self._chance.reports(name)
            if (link, name) not in self._chance.adjacent and not (
                routed and (name not in restarted or not told)
            ):
                return name
        return None
