"""One kernel's routing tables, replayed from its netlink messages.

The kernel does not announce all that it does. What follows from the message of a link, an address or a
nexthop object is worked out here, after net/ipv4/{fib_frontend,fib_semantics,nexthop}.c and
net/ipv6/ip6_fib.c.
"""

import socket
from collections.abc import Collection, Iterable, Iterator, Mapping
from copy import copy

from routebench.kernel.sys import rtnl
from routerd.core.address import Family, Prefix
from routerd.core.messages import DISCARD, NextHop, Selector, only_hops
from routerd.linux.sys import netlink, tables
from routerd.linux.sys.netlink import U32, Message, Route

Hops = tuple[NextHop, ...]

_NEXTHOP_GROUP_ENTRY = 8
_TABLE_AT = 4  # in a route's message
_CARRIER = rtnl.IFF_RUNNING | rtnl.IFF_LOWER_UP
_OF_ONE_FAMILY = (netlink.RTM_NEWROUTE, netlink.RTM_DELROUTE, netlink.RTM_NEWADDR, netlink.RTM_DELADDR)


def _by_metric(dump: Iterable[Route], table: int) -> list[Route]:
    return sorted((route for route in dump if route.table == table), key=lambda route: route.metric)


def _alive(route: Route) -> Hops:
    hops = only_hops(route.next_hops, lambda hop: hop not in route.dead)
    return tuple(hops) if route.nexthop_id else hops  # the weights of nexthop groups are not followed


def forwarding_of(dump: Iterable[Route], table: int = netlink.RT_TABLE_MAIN) -> dict[Prefix, Hops]:
    """What a dump says, without any replay: the kernel expands nexthop objects and marks dead hops."""
    best: dict[Prefix, Hops] = {}
    for route in _by_metric(dump, table):
        if hops := _alive(route):
            best.setdefault(route.prefix, hops)
    return best


class Table:
    def __init__(
        self, family: Family, channel: rtnl.Channel, ignoring_linkdown: Collection[int] = ()
    ) -> None:
        """`ignoring_linkdown` are the interfaces that have the sysctl ignore_routes_with_linkdown."""
        self._family = family
        self._number = netlink.RT_TABLE_MAIN
        flags = channel.link_flags()
        self._ignoring_linkdown = ignoring_linkdown
        self._passed_over = {index for index in ignoring_linkdown if not flags[index] & _CARRIER}
        self._routes: dict[Prefix, list[Route]] = {}  # each list in the order in which the kernel tries it
        self._nexthops: dict[int, NextHop] = {}
        self._groups: dict[int, list[int]] = {}
        self._disabled = {index for index, own in flags.items() if not own & rtnl.IFF_UP}
        self._dead = set(self._disabled)  # the interfaces whose hops the kernel passes over
        self._addresses = set(channel.addresses("ipv4")) if family == "ipv4" else set()
        for body in channel.nexthops():
            self._add_nexthop(body)
        for route in _by_metric(channel.routes(family), self._number):
            self._routes.setdefault(route.prefix, []).append(route)

    def sibling(self, number: int) -> "Table":
        """Another table of the same kernel, as yet empty."""
        other = copy(self)
        vars(other).update({name: copy(value) for name, value in vars(self).items()})
        other._number, other._routes = number, {}
        return other

    def prefixes(self) -> list[Prefix]:
        return list(self._routes)

    def hops(self, prefix: Prefix) -> Hops:
        """Those in use. As a rule a hop without carrier is among them: the kernel goes on sending to it."""
        for route in self._routes.get(prefix, ()):
            hops = self._live_hops(route)
            if self._passed_over:
                hops = only_hops(hops, lambda hop: hop[0] not in self._passed_over)
            if hops:
                return hops
        return ()

    def _live_hops(self, route: Route) -> Hops:
        if route.nexthop_id and route.type == netlink.RTN_UNICAST:  # its message may name no hop
            members = self._groups.get(route.nexthop_id, [route.nexthop_id])
            return tuple(sorted(self._nexthops[member] for member in members if member in self._nexthops))
        if self._dead:
            return only_hops(route.next_hops, lambda hop: hop[0] not in self._dead)
        return route.next_hops

    def apply(self, message: Message) -> Iterable[Prefix]:
        """Returns the prefixes whose hops may have changed."""
        if message.type in (netlink.RTM_NEWROUTE, netlink.RTM_DELROUTE):
            route = netlink.parse_route(message.body)
            if route is None or route.table != self._number:
                return ()
            routes = self._routes.setdefault(route.prefix, [])
            if message.type == netlink.RTM_NEWROUTE:
                self._add_route(routes, route, message.flags)
            else:
                self._delete_route(routes, route)
            if not routes:
                del self._routes[route.prefix]
            return (route.prefix,)
        if message.type == rtnl.RTM_NEWNEXTHOP:
            return self._users_of(self._add_nexthop(message.body))
        if message.type == rtnl.RTM_DELNEXTHOP:
            found = netlink.attributes(message.body, rtnl.NHMSG_SIZE)
            return self._delete_nexthops({U32.unpack(found[rtnl.NHA_ID])[0]})
        if message.type in (netlink.RTM_NEWADDR, netlink.RTM_DELADDR):
            address = netlink.parse_address(message.body)
            return self._address_changed(address, message.type == netlink.RTM_NEWADDR)
        # A bridge tells of its ports with the same types, in a family of its own.
        if message.type in (netlink.RTM_NEWLINK, netlink.RTM_DELLINK) and message.body[0] == socket.AF_UNSPEC:
            _, _, index, flags, _ = rtnl.IFINFOMSG.unpack_from(message.body)
            return self._link_changed(index, flags if message.type == netlink.RTM_NEWLINK else 0)
        return ()

    def _can_share(self, route: Route) -> bool:
        """IPv6 joins routes of one metric into a multipath route, if they have gateways of their own."""
        return self._family == "ipv6" and not route.nexthop_id and bool(route.next_hops[0][1])

    def _add_route(self, routes: list[Route], new: Route, flags: int) -> None:
        rivals = [place for place, route in enumerate(routes) if route.metric == new.metric]
        # IPv6 announces an added hop together with its siblings. A changed nexthop object makes the kernel
        # announce its routes again.
        same = [
            place
            for place in rivals
            if (self._can_share(new) and self._can_share(routes[place]))
            or (new.nexthop_id and new.nexthop_id == routes[place].nexthop_id)
        ]
        if not same and flags & netlink.NLM_F_REPLACE:
            same = [place for place in rivals if not self._can_share(routes[place])] or rivals
        if same:
            routes[same[0]] = new
        elif rivals and self._family == "ipv4" and not flags & netlink.NLM_F_APPEND:
            routes.insert(rivals[0], new)
        else:
            routes.insert(sum(route.metric <= new.metric for route in routes), new)

    def _delete_route(self, routes: list[Route], old: Route) -> None:
        for place, route in enumerate(routes):
            if (route.metric, route.nexthop_id) != (old.metric, old.nexthop_id):
                continue
            if self._can_share(old) and self._can_share(route):  # IPv6 takes hops away one by one
                if left := only_hops(route.next_hops, lambda hop: hop not in old.next_hops):
                    routes[place] = route._replace(next_hops=left)
                    return
            elif not old.nexthop_id and (route.next_hops, route.protocol) != (old.next_hops, old.protocol):
                continue
            del routes[place]
            return

    def _add_nexthop(self, body: bytes) -> int:
        found = netlink.attributes(body, rtnl.NHMSG_SIZE)
        identity: int = U32.unpack(found[rtnl.NHA_ID])[0]
        if group := found.get(rtnl.NHA_GROUP):
            entries = range(0, len(group), _NEXTHOP_GROUP_ENTRY)
            self._groups[identity] = [U32.unpack_from(group, offset)[0] for offset in entries]
        elif rtnl.NHA_OIF in found:
            index = U32.unpack(found[rtnl.NHA_OIF])[0]
            self._nexthops[identity] = NextHop(index, found.get(rtnl.NHA_GATEWAY, b""))
        else:
            self._nexthops[identity] = DISCARD
        return identity

    def _users_of(self, identity: int) -> list[Prefix]:
        objects = {identity, *(group for group, members in self._groups.items() if identity in members)}
        return [
            prefix
            for prefix, routes in self._routes.items()
            if any(route.nexthop_id in objects for route in routes)
        ]

    def _delete_nexthops(self, gone: set[int]) -> list[Prefix]:
        """An object leaves its groups, an empty group goes, and so do their routes: IPv4's without a word."""
        if not gone:
            return []
        touched = [prefix for identity in gone for prefix in self._users_of(identity)]
        for group, members in self._groups.items():
            members[:] = [member for member in members if member not in gone]
            if not members:
                gone.add(group)
        for identity in gone:
            self._nexthops.pop(identity, None)
            self._groups.pop(identity, None)
        for prefix in touched:
            self._keep(prefix, [each for each in self._routes.get(prefix, ()) if each.nexthop_id not in gone])
        return touched

    def _keep(self, prefix: Prefix, routes: list[Route]) -> None:
        if routes:
            self._routes[prefix] = routes
        else:
            self._routes.pop(prefix, None)

    def _link_changed(self, index: int, flags: int) -> list[Prefix]:
        touched = []
        if not flags & _CARRIER:  # nexthop objects do not outlive the carrier
            touched = self._delete_nexthops({key for key, hop in self._nexthops.items() if hop[0] == index})
        if index in self._ignoring_linkdown:
            (self._passed_over.discard if flags & _CARRIER else self._passed_over.add)(index)
            touched += self.prefixes()
        disabled = not flags & rtnl.IFF_UP
        if disabled == (index in self._disabled):
            return touched
        self._disabled ^= {index}
        return touched + self._set_dead(index, disabled)

    def _address_changed(self, address: netlink.LinkAddress, added: bool) -> list[Prefix]:
        """To IPv4, an interface that loses its last address is disabled until it gets another."""
        (self._addresses.add if added else self._addresses.discard)(address)
        bare = all(each.ifindex != address.ifindex for each in self._addresses)
        return self._set_dead(address.ifindex, bare or address.ifindex in self._disabled)

    def _set_dead(self, index: int, dead: bool) -> list[Prefix]:
        """Dead hops may come back, but a route that has no other is gone."""
        (self._dead.add if dead else self._dead.discard)(index)
        touched = self.prefixes()
        for prefix in touched:
            self._keep(prefix, [route for route in self._routes[prefix] if self._live_hops(route)])
        return touched


class SelectedTables:
    """The built-in router's tables beside the main one. Each is known from its first route on."""

    def __init__(self, main: Table) -> None:
        self._main = main
        self.of: dict[Selector, Table] = {}

    def apply(self, message: Message) -> Iterator[tuple[Selector, Iterable[Prefix]]]:
        if message.type not in (netlink.RTM_NEWROUTE, netlink.RTM_DELROUTE):
            yield from ((selector, table.apply(message)) for selector, table in self.of.items())
        elif message.body[_TABLE_AT] != netlink.RT_TABLE_MAIN:
            route = netlink.parse_route(message.body)
            if (
                route
                and route.protocol == netlink.ROUTE_PROTOCOL
                and (key := tables.selector_of(route.table))
            ):
                if key not in self.of:
                    self.of[key] = self._main.sibling(route.table)
                yield key, self.of[key].apply(message)


class DualStackTable:
    """A `Table` for each family, as one."""

    def __init__(self, channel: rtnl.Channel, ignoring_linkdown: Mapping[Family, Collection[int]]) -> None:
        self._ipv4 = Table("ipv4", channel, ignoring_linkdown["ipv4"])
        self._ipv6 = Table("ipv6", channel, ignoring_linkdown["ipv6"])

    def prefixes(self) -> list[Prefix]:
        return self._ipv4.prefixes() + self._ipv6.prefixes()

    def hops(self, prefix: Prefix) -> Hops:
        return (self._ipv4 if len(prefix.network) == 4 else self._ipv6).hops(prefix)

    def apply(self, message: Message) -> Iterable[Prefix]:
        if message.type in _OF_ONE_FAMILY:
            return (self._ipv4 if message.body[0] == socket.AF_INET else self._ipv6).apply(message)
        return [*self._ipv4.apply(message), *self._ipv6.apply(message)]
