"""Routers that have the route computation but no protocol: a model makes their LSAs and hands them round."""

from dataclasses import dataclass, field
from random import Random

from routerd.core.address import InterfaceAddress, Prefix
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.engine import Context
from routerd.core.fib import Fib
from routerd.core.fib import Settings as FibSettings
from routerd.core.interface import Interface
from routerd.core.messages import DISCARD, NextHop
from routerd.ospf import lsa_body as body
from routerd.ospf import lsa_v2, lsa_v3
from routerd.ospf.database import Database
from routerd.ospf.lsa import build_lsa, parse_lsa
from routerd.ospf.routing.policy import AddressRange, AreaPolicy
from routerd.ospf.routing.routing import Routing
from routerd.ospf.routing.settings import Settings

V3_OPTIONS = 0x13
FULL = Settings(schedule="immediate", incremental=False, partial=False)


@dataclass
class Link:
    """Its number is the interface index at each end, and an address's last byte is its router's ID."""

    costs: dict
    area: int = 0
    lan: bool = False
    numbered: bool = True
    up: bool = True
    number: int = 0


class Node:
    def __init__(self, domain, router, settings, externals=()):
        self.domain, self.id = domain, router
        config = RouterConfig(
            router, "ospf", (), "ipv4" if domain.version == 2 else "ipv6", externals=externals
        )
        self.context = Context(config, Random(0), Fib(FibSettings()), lambda *_: None)
        self.policies = {area: domain.policy(router, area) for area in domain.areas_of(router)}
        self.routing = Routing(self.context, settings, self.policies, self)
        self.database = Database(domain.version, self.routing.lsa_changed)
        self.summaries = {}
        self.virtual_paths = {}

    def summary_changed(self, area, destination, summary):
        assert self.summaries.pop((area, destination), None) != summary
        if summary:
            self.summaries[area, destination] = summary

    def virtual_path_changed(self, transit_area, neighbor, path):
        assert self.virtual_paths.pop((transit_area, neighbor), None) != path
        if path:
            self.virtual_paths[transit_area, neighbor] = path

    def sense(self, link):
        """Learn the state of one of its own links."""
        domain = self.domain
        addresses = (InterfaceAddress(domain.address(link, self.id), domain.prefix_of(link).length),)
        interface = Interface(
            link.number, InterfaceConfig(f"e{link.number}"), link.up, 1500, addresses if link.numbered else ()
        )
        if self.context.interfaces.get(link.number) == interface:
            return
        self.context.interfaces[link.number] = interface
        if not link.up:
            self.routing.interface_down(link.number)
            return
        self.routing.interface_up(link.number, link.area, domain.link_data(link, self.id))
        for other in link.costs.keys() - {self.id}:
            self.routing.neighbor_up(link.number, other, domain.gateway(link, other))

    def sense_all(self):
        for link in self.domain.links_of(self.id):
            self.sense(link)
        self.routing.set_attached(self.domain.attached(self.id))

    def hear(self, area, lsa):
        if area is None or area in self.policies:
            store = self.database.external if area is None else self.database.store("area", area)
            self.database.install(store, lsa)

    def run_for(self, seconds):
        clock = self.context.clock
        end = clock.now + seconds
        while clock.next_deadline() <= end:
            clock.now = clock.next_deadline()
            clock.expire()
        clock.now = end

    def fib(self):
        self.context.fib.take_changes()
        return self.context.fib.installed

    def next_routers(self, prefix):
        return sorted({hop.gateway[-1] for hop in self.fib().get(prefix, ()) if hop != DISCARD})

    def rows(self):
        return {Prefix.parse(row["prefix"]): row for row in self.routing.show("routes")}

    def notes(self, name):
        return [note.fields for note in self.context.outputs if note.name == name]

    def results(self):
        shown = self.routing.show("routes"), self.routing.show("routers")
        return shown, self.fib(), self.summaries, self.virtual_paths


@dataclass
class Domain:
    version: int
    links: list
    stubs: dict = field(default_factory=dict)  # (router, prefix): (area, cost)
    externals: dict = field(default_factory=dict)  # (router, prefix): ExternalBody
    policies: dict = field(default_factory=dict)  # by area
    virtual_links: list = field(default_factory=list)  # (router, router, transit area)

    def __post_init__(self):
        for number, link in enumerate(self.links, 1):
            link.number = number
        self.routers = sorted({router for link in self.links for router in link.costs})
        self.types = lsa_v2 if self.version == 2 else lsa_v3
        self.nodes = {}
        self.flooded = {}  # (area or None, key): LSA
        self._ids = {}

    def start(self, **settings):
        self.nodes = {
            r: Node(self, r, Settings(**{"schedule": "immediate", **settings})) for r in self.routers
        }
        self.settle()
        return self

    def prefix(self, second, third=0, length=24):
        """10.second.third.0/length, or its like in IPv6."""
        if self.version == 2:
            return Prefix.covering(bytes([10, second, third, 0]), length)
        return Prefix.covering(bytes([0xFD, 0, 0, 0, 0, 0, second, third]) + bytes(8), length + 40)

    def prefix_of(self, link):
        return self.prefix(link.area, link.number)

    def loopback(self, router):
        return self.prefix(200, router)

    def address(self, link, router):
        return self.prefix_of(link).network[:-1] + bytes([router])

    def gateway(self, link, router):
        address = self.address(link, router)
        return address if self.version == 2 else b"\xfe\x80" + address[2:]

    def hop(self, link, router):
        return NextHop(link.number, self.gateway(link, router))

    def link_data(self, link, router):
        return int.from_bytes(self.address(link, router)) if self.version == 2 else link.number

    def links_of(self, router):
        return [link for link in self.links if router in link.costs]

    def far_ends(self, router):
        return [(area, a + b - router) for a, b, area in self.virtual_links if router in (a, b)]

    def areas_of(self, router):
        return {link.area for link in self.links_of(router)} | ({0} if self.far_ends(router) else set())

    def attached(self, router):
        areas = {link.area for link in self.links_of(router) if link.up}
        areas |= {area for (owner, _), (area, _) in self.stubs.items() if owner == router}
        return areas | ({0} if self.nodes[router].virtual_paths else set())

    def policy(self, router, area):
        far_ends = tuple(far for transit, far in self.far_ends(router) if transit == area)
        return self.policies.get(area, AreaPolicy())._replace(virtual_neighbors=far_ends)

    def _area_lsas(self, router, area):
        node, v2 = self.nodes[router], self.version == 2
        links = []
        prefixes = [(p, cost) for (r, p), (a, cost) in self.stubs.items() if (r, a) == (router, area)]
        local = []
        for link in self.links_of(router):
            if not link.up or link.area != area:
                continue
            cost, data, prefix = link.costs[router], self.link_data(link, router), self.prefix_of(link)
            if self.far_ends(router) and not v2:
                local.append(body.PrefixEntry(Prefix(self.address(link, router), 128), 0, body.LOCAL_ADDRESS))
            if not link.lan:
                links.append(body.RouterLink(1, cost, sum(link.costs) - router, data, 0 if v2 else data))
                prefixes += [(prefix, cost)] * link.numbered
                continue
            designated = max(link.costs)
            ls_id = self.link_data(link, designated)
            links.append(body.RouterLink(2, cost, ls_id if v2 else designated, data, 0 if v2 else ls_id))
            if router == designated:
                yield self.types.NETWORK, ls_id, body.NetworkBody(tuple(link.costs), 0xFFFFFF00 * v2)
                if not v2:
                    entries = (body.PrefixEntry(prefix),)
                    yield lsa_v3.PREFIX, ls_id, body.PrefixBody(lsa_v3.NETWORK, ls_id, router, entries)
        flags = body.BORDER if len(self.attached(router)) > 1 else 0
        if any(owner == router for owner, _ in self.externals) and not node.policies[area].stub:
            flags |= body.BOUNDARY
        for (transit, far), path in node.virtual_paths.items():
            flags |= body.VIRTUAL_ENDPOINT if transit == area else 0
            links += [body.RouterLink(body.VIRTUAL, path.cost, far, 999)] * (area == 0)
        if v2:
            links += [
                body.RouterLink(body.STUB, cost, int.from_bytes(prefix.network), lsa_v2.MASKS[prefix.length])
                for prefix, cost in prefixes
            ]
        else:
            entries = (*(body.PrefixEntry(*each) for each in prefixes), *local[:1])
            yield lsa_v3.PREFIX, 0, body.PrefixBody(lsa_v3.ROUTER, 0, router, entries)
        yield self.types.ROUTER, router * v2, body.RouterBody(flags, tuple(links), 0 if v2 else V3_OPTIONS)

    def _id(self, destination):
        if isinstance(destination, int):
            return destination
        if self.version == 2:  # host bits keep apart the prefixes that differ only in length
            return (
                int.from_bytes(destination.network) | destination.length & ~lsa_v2.MASKS[destination.length]
            )
        return self._ids.setdefault(destination, len(self._ids))

    def _wanted(self):
        for router, node in self.nodes.items():
            for area in self.attached(router):
                for ls_type, ls_id, contents in self._area_lsas(router, area):
                    yield (area, (ls_type, ls_id, router)), contents
            for (area, destination), summary in node.summaries.items():
                ls_type = self.types.BOUNDARY if isinstance(destination, int) else self.types.SUMMARY
                yield (area, (ls_type, self._id(destination), router)), summary
        for (router, prefix), external in self.externals.items():
            yield (None, (self.types.EXTERNAL, self._id(prefix), router)), external

    def originate(self):
        """The LSAs that have changed since last time, each with its area, read back from its bytes."""
        wanted = dict(self._wanted())
        news = [(place[0], self.flooded.pop(place).at_max_age(0)) for place in self.flooded.keys() - wanted]
        for place, contents in wanted.items():
            if place not in self.flooded or self.flooded[place].body != contents:
                lsa = parse_lsa(self.version, build_lsa(self.version, place[1], 1, contents, 0).data, 0)
                assert lsa.body == contents
                self.flooded[place] = lsa
                news.append((place[0], lsa))
        return sorted(news, key=lambda item: (item[0] or 0, item[1].key))

    def settle(self):
        for _ in range(100):
            news = self.originate()
            for node in self.nodes.values():
                node.sense_all()
                for area, lsa in news:
                    node.hear(area, lsa)
                node.run_for(60)
            if not news:
                return
        raise AssertionError("the summaries never settle")

    def fresh(self, router, settings=FULL, externals=()):
        """A router that has heard only the present LSAs."""
        node = Node(self, router, settings, externals)
        node.sense_all()
        for (area, _), lsa in self.flooded.items():
            node.hear(area, lsa)
        node.run_for(60)
        return node


def point_to_point(version, *links):
    """One area from (router, router, cost), each router with a loopback."""
    domain = Domain(version, [Link({a: cost, b: cost}) for a, b, cost in links])
    domain.stubs = {(router, domain.loopback(router)): (0, 0) for router in domain.routers}
    return domain


def random_domain(rng, version, areas=3, virtual_links=False):
    """Few distinct costs, so that equal-cost paths abound."""
    members = {0: list(range(1, rng.randint(3, 6) + (0 if areas else 6)))}
    count = len(members[0])
    for area in range(1, areas + 1):
        inner = rng.randint(1, 3)
        borders = rng.sample(members[0], rng.randint(1, 2))
        members[area] = borders + list(range(count + 1, count + 1 + inner))
        count += inner
    links = []
    for area, routers in members.items():
        groups = [[rng.choice(routers[:index]), routers[index]] for index in range(1, len(routers))]
        sizes = [min(rng.choice((2, 2, 2, 3, 4)), len(routers)) for _ in routers]
        for ends in groups + [rng.sample(routers, size) for size in sizes]:
            costs = {router: rng.randint(1, 3) for router in ends}
            links.append(Link(costs, area, lan=len(ends) > 2 or rng.random() < 0.1))
    domain = Domain(version, links)
    for router in domain.routers:
        domain.stubs[router, domain.loopback(router)] = (min(domain.areas_of(router)), rng.randint(0, 1))
    for area, routers in members.items():
        stub = area > 0 and rng.random() < 0.3
        ranges = [AddressRange(domain.prefix(area, 0, 16), rng.random() < 0.8)] * (rng.random() < 0.4)
        domain.policies[area] = AreaPolicy(
            stub, not stub or rng.random() < 0.5, rng.randint(1, 3), tuple(ranges)
        )
        if virtual_links and area and not stub:
            domain.virtual_links.append((routers[0], rng.choice(routers[1:]), area))
    for _ in range(6):
        _toggle_external(rng, domain)
    return domain


def _toggle_external(rng, domain):
    router, prefix = rng.choice(domain.routers), domain.prefix(210, rng.randint(1, 3))
    if domain.externals.pop((router, prefix), None) is None:
        forwarding = domain.address(rng.choice(domain.links), 250) if rng.random() < 0.3 else None
        external = body.ExternalBody(prefix, rng.randint(1, 2), rng.choice((1, 2)), forwarding)
        domain.externals[router, prefix] = external


def change_at_random(rng, domain):
    link, router, choice = rng.choice(domain.links), rng.choice(domain.routers), rng.random()
    if choice < 0.35:
        link.up = not link.up or rng.random() < 0.3
    elif choice < 0.6:
        link.costs[rng.choice(list(link.costs))] = rng.randint(1, 4)
    elif choice < 0.7:
        up = rng.random() < 0.7
        for each in domain.links_of(router):
            each.up = up
    elif choice < 0.85:  # a prefix that several routers may advertise
        area = rng.choice(domain.links_of(router)).area
        key = (router, domain.prefix(area, rng.randint(240, 241)))
        if domain.stubs.pop(key, None) is None:
            domain.stubs[key] = (area, rng.randint(0, 3))
    else:
        _toggle_external(rng, domain)
