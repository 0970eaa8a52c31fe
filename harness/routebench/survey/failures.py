"""What is to fail, and the events that fail and restore it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import comb, isqrt
from random import Random
from typing import Any, Literal

from routebench.errors import InputError
from routebench.model.plan import LinkPlan, Plan
from routerd.core.settings import suggest

KINDS = ("links", "routers", "groups")
WAYS = ("down", "blackhole")

WrittenEvent = dict[str, Any]  # as in a scenario, but with no time


@dataclass(frozen=True)
class Selection:
    """What the user asked for."""

    fail: Sequence[str] = KINDS
    do: Sequence[str] = WAYS
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the links of each
    doubles: int = 0
    doubles_seed: int = 1

    def __post_init__(self) -> None:
        for flag, words, known in (("--fail", self.fail, KINDS), ("--do", self.do, WAYS)):
            if not words:
                raise InputError(f"{flag}: name one or more of {', '.join(known)}")
            for word in words:
                if word not in known:
                    raise InputError(f"{flag}: unknown word {word!r}; {suggest(word, known)}")
        if self.groups and "groups" not in self.fail:
            raise InputError("--fail leaves out the groups that --group names; add groups to it")
        if self.doubles < 0:
            raise InputError(f"--doubles {self.doubles}: give 0 or more")


@dataclass(frozen=True)
class Target:
    name: str
    kind: Literal["link", "router", "group", "double"]
    links: tuple[int, ...] = ()
    routers: tuple[str, ...] = ()


@dataclass(frozen=True)
class Failure:
    target: Target
    way: str  # `down` takes the carrier away, and `blackhole` leaves it

    def links_touched(self, plan: Plan) -> list[LinkPlan]:
        routers = (plan.router[name] for name in self.target.routers)
        attached = (port.link for router in routers for port in router.ports)
        return [plan.links[link] for link in dict.fromkeys([*self.target.links, *attached])]

    def _places(self, plan: Plan) -> Iterator[WrittenEvent]:
        """The links to cut. A router that loses its power takes only its own port of a LAN with it."""
        for link in self.links_touched(plan):
            if link.id in self.target.links or (self.way == "down" and not link.lan):
                yield {"link": link.label}
            elif self.way == "down":
                ends = (port.router for port in link.ports if port.router in self.target.routers)
                yield from ({"link": link.label, "end": end} for end in ends)

    def events(self, plan: Plan) -> list[WrittenEvent]:
        routers = [{"router": name, "do": "fail"} for name in self.target.routers]
        return [*routers, *(place | {"do": self.way} for place in self._places(plan))]

    def restoring_events(self, plan: Plan) -> list[WrittenEvent]:
        routers = [{"router": name, "do": "recover"} for name in self.target.routers]
        return [*(place | {"do": "up"} for place in self._places(plan)), *routers]


def _group(name: str, members: Sequence[str], plan: Plan) -> Target:
    by_ends: dict[str, list[int]] = {}
    for link in plan.links:
        ends = [port.router for port in link.ports]
        for written in dict.fromkeys(("-".join(ends), "-".join(reversed(ends)))):
            by_ends.setdefault(written, []).append(link.id)
    known = by_ends | {link.label: [link.id] for link in plan.links}
    labels = [link.label for link in plan.links]
    if name in labels or name in plan.router:
        raise InputError(f"--group {name}: a link or a router has that name; choose another")
    if not name or not members or isinstance(members, str):
        raise InputError(f"--group {name}: give a name and a list of links, like duct=r1-r2,r1-r3")
    for member in members:
        if member not in known:
            raise InputError(f"--group {name}: no link is named {member!r}; {suggest(member, labels[:50])}")
    return Target(name, "group", tuple(dict.fromkeys(link for member in members for link in known[member])))


def _doubles(singles: Sequence[Target], selection: Selection, plan: Plan) -> list[Target]:
    """A pair is passed over if one half takes all the other's links with it."""
    rng, pairs = Random(selection.doubles_seed), comb(len(singles), 2)
    touched = [{link.id for link in Failure(each, "down").links_touched(plan)} for each in singles]
    drawn: set[int] = set()
    found: dict[tuple[int, int], Target] = {}
    while len(found) < selection.doubles and len(drawn) < pairs:
        drawn.add(number := rng.randrange(pairs))
        second = (1 + isqrt(1 + 8 * number)) // 2
        first = number - comb(second, 2)
        orders = ((first, second), (second, first))
        if not any(not singles[one].routers and touched[one] <= touched[other] for one, other in orders):
            a, b = singles[first], singles[second]
            links = tuple(dict.fromkeys(a.links + b.links))
            found[first, second] = Target(f"{a.name} + {b.name}", "double", links, a.routers + b.routers)
    return [found[pair] for pair in sorted(found)]


def list_failures(plan: Plan, selection: Selection) -> list[Failure]:
    labels = {link.label for link in plan.links}
    of_kind = {
        "links": [Target(link.label, "link", (link.id,)) for link in plan.links],
        "routers": [
            Target(f"router {each.name}" if each.name in labels else each.name, "router", (), (each.name,))
            for each in plan.routers
        ],
        "groups": [_group(name, members, plan) for name, members in selection.groups.items()],
    }
    singles = [target for kind in KINDS if kind in selection.fail for target in of_kind[kind]]
    if not singles:
        raise InputError(
            f"--fail {','.join(selection.fail)}: there are none; add routers to it, or a --group"
        )
    targets = singles + _doubles(singles, selection, plan)
    return [Failure(target, way) for target in targets for way in WAYS if way in selection.do]
