"""Signs that a protocol has not yet done all that an event will make it do, though forwarding is correct."""

from collections import defaultdict

from routebench.analysis.chance import Chance
from routebench.analysis.convergence import Aftermath
from routebench.analysis.detours import find_detour
from routebench.analysis.forwarding import Forwarding
from routebench.record.reader import Record


class Progress:
    def __init__(self, header: Record, forwarding: Forwarding, chance: Chance) -> None:
        self._header, self._forwarding, self._chance = header, forwarding, chance
        self._network = forwarding.network
        self._link_of = {
            each["subnet"]: link for link, each in enumerate(header["links"]) if "subnet" in each
        }
        self._gave_up: defaultdict[int, set[str]] = defaultdict(
            set
        )  # by link: who had its subnet, and lost it

    def route(self, record: Record) -> None:
        if (link := self._link_of.get(record["prefix"])) is not None:
            (self._gave_up[link].discard if record["via"] else self._gave_up[link].add)(record["router"])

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
        return whole and not self._without_adjacency(link, by_routes=True)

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
                    if subnet in tables[name]:
                        return f"{name} still has a route to the subnet of {label}"
            for end in network.working_ends(link)[:1]:
                for name in sorted(self._gave_up[link] - network.ends[link].keys()):
                    if parts[network.number[end]] >> network.number[name] & 1:
                        return f"{name} has no route to the subnet of {label} yet"
        return None

    def _running_timer(self, aftermath: Aftermath, now: float) -> str | None:
        timers = self._header["timers"]
        forming = now - aftermath.began < timers["forming"]
        costs_tell_all = (self._header.get("costs") or {}).get("tell_all")
        if forming and (aftermath.restart or not costs_tell_all):
            for link in sorted(aftermath.links):
                if name := self._without_adjacency(link, by_routes=not aftermath.restart):
                    return f"{name} may have no adjacency on {self._header['links'][link]['label']} yet"
        if not costs_tell_all and now - (aftermath.last_change or aftermath.began) < timers["pace"]:
            return "the routers may still be holding news back"
        return None

    def _without_adjacency(self, link: int, by_routes: bool) -> str | None:
        """Routes over the link show an adjacency, unless they may have outlived a restart."""
        ports = self._header["links"][link]["ports"]
        speakers = [name for name in self._network.working_ends(link) if not ports[name]["passive"]]
        for name in speakers if len(speakers) > 1 else ():
            routed = any(used == link for used, _ in self._forwarding.routing.branches_in_use(name))
            told = self._chance.reports(name)
            if (link, name) not in self._chance.adjacent and not (routed and (by_routes or not told)):
                return name
        return None
