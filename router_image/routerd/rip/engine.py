"""RIP's input and output processing (RFC 2453 3.9 and 3.10, RFC 2080 2.4 and 2.5)."""

from routerd.core.address import Address, Prefix, format_address
from routerd.core.engine import Context, Engine, Row
from routerd.core.interface import Interface
from routerd.core.messages import Packet
from routerd.rip.interface import CHANNELS, RipInterface, cost_of
from routerd.rip.neighbor import Neighbor
from routerd.rip.packet import (
    INFINITY,
    REQUEST,
    Digest,
    Message,
    Offer,
    asks_for_whole_table,
    pack_entry,
    prefix_of,
    read_offers,
    unpack_entries,
)
from routerd.rip.route import Origin, Route, Table
from routerd.rip.settings import Settings

_RFC_JITTER = {"ipv4": 1 / 6, "ipv6": 1 / 2}  # RFC 2453 3.8, RFC 2080 2.3
_SWEEPS_PER_TIMEOUT = 1000  # at most: a large table that came in one burst expires in a few passes


class RipEngine(Engine):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._family = context.config.family
        self.channels = (CHANNELS[self._family],)  # type: ignore[misc]
        self._settings: Settings = context.settings("rip", None)
        self._table = Table(context, self._settings, self._schedule_triggered_update)
        self._links: dict[int, RipInterface] = {}
        self._new_links: dict[int, RipInterface] = {}
        self._periodic_timer = context.clock.timer(self._send_periodic_update, periodic=True)
        self._triggered_timer = context.clock.timer(self._send_triggered_update)
        self._greeting_timer = context.clock.timer(self._greet)
        self._damped_until = context.clock.now
        self._stopped = False

    def start(self, saved: Row | None) -> None:
        super().start(saved)
        self._damped_until = self.context.clock.now
        self._schedule_periodic_update()
        self._originate()

    def stop(self, restart: bool) -> None:
        self._stopped = True
        poison = b"".join(route.poisoned_entry for route in self._table.routes.values())
        for link in self._links.values():
            link.announce(poison)
        self._links.clear()
        self._new_links.clear()

    # Interfaces

    def interface_changed(self, old: Interface | None, new: Interface) -> None:
        if self._stopped:
            return
        link = self._links.get(new.index)
        if link and old and (not new.speaks or new.source != old.source):
            for neighbor in list(link.neighbors.values()):
                self._forget(neighbor, "interface down")
            self._new_links.pop(new.index, None)
            del self._links[new.index]
            link = None
        if link:
            self._reconfigure(link, new)
        elif new.speaks:
            self._links[new.index] = self._new_links[new.index] = RipInterface(self.context, new)
            self._greeting_timer.start(0)  # once the other interfaces of a start are known too
        self._originate()

    def _reconfigure(self, link: RipInterface, interface: Interface) -> None:
        former_cost = link.cost
        link.configure(interface)
        for neighbor in list(link.neighbors.values()):
            if not link.can_be_next_hop(neighbor.address):
                self._forget(neighbor, "address removed")
        if link.cost == former_cost:
            return
        held = [(n, prefix, path) for n in link.neighbors.values() for prefix, path in n.paths.items()]
        # Twice: the first pass drops an equal-cost path on this link before its twin's metric has risen too.
        for neighbor, prefix, path in held * 2:
            offer = Offer(prefix, path.offered_metric, path.tag, None)
            self._table.consider(neighbor, offer, path.gateway, link.cost, path.expires)

    def externals_changed(self) -> None:
        self._originate()

    def _originate(self) -> None:
        origins: dict[Prefix, Origin] = {}
        by_cost = sorted(self.context.interfaces.values(), key=cost_of)
        for interface in by_cost:
            for address in interface.addresses if interface.up else ():
                origins.setdefault(address.prefix, Origin(min(cost_of(interface), INFINITY), interface.index))
        for external in self.context.externals:
            origins.setdefault(
                external.prefix, Origin(external.metric or 1, None, external.tag, external.forwarding)
            )
        self._table.originate(origins)

    # Output

    def _greet(self) -> None:
        links, self._new_links = self._new_links, {}
        if len(links) == len(self._links):
            self._table.changed.clear()  # nobody else is left to tell
        for link in links.values():
            link.request_table()
            if self._settings.triggered_updates:
                link.announce(link.whole_table(self._table))

    def _schedule_periodic_update(self) -> None:
        jitter = _RFC_JITTER[self._family] if self._settings.jitter is None else self._settings.jitter
        self._periodic_timer.start(
            self._settings.update * self.context.random.uniform(1 - jitter, 1 + jitter)
        )

    def _send_periodic_update(self) -> None:
        self._table.changed.clear()  # RFC 2453 3.10.1: it takes the place of a triggered update
        for link in self._links.values():
            link.announce(link.whole_table(self._table))
        self._schedule_periodic_update()

    def _schedule_triggered_update(self) -> None:
        if self._settings.triggered_updates and not self._triggered_timer.running:
            self._triggered_timer.start_at(self._damped_until)

    def _send_triggered_update(self) -> None:
        changed, self._table.changed = self._table.changed, {}
        sent_before = len(self.context.outputs)
        for index, link in self._links.items():
            if index not in self._new_links:  # which is about to get the whole table
                link.announce(link.entries_for(changed.values()))
        if len(self.context.outputs) > sent_before:  # RFC 2453 3.10.1
            damping = self.context.random.uniform(self._settings.triggered_min, self._settings.triggered_max)
            self._damped_until = self.context.clock.now + damping

    # Input

    def receive(self, packet: Packet) -> None:
        link = self._links.get(packet.interface)
        if link is None:
            self.context.drop("stopped")
        elif message := link.admit(packet):
            if message.command == REQUEST:
                self._answer(link, packet, message.entries)
            elif neighbor := self._hear(link, packet.source, message):
                self._learn(link, neighbor, message.entries)

    def _answer(self, link: RipInterface, request: Packet, entries: bytes) -> None:
        """RFC 2453 3.9.1: split horizon applies to the whole table, but not to particular routes."""
        if not entries:
            self.context.drop("empty_request")
        elif asks_for_whole_table(entries, self._family):
            link.answer(request, link.whole_table(self._table))
        else:
            answers = []
            for entry in unpack_entries(entries, self._family):
                prefix = prefix_of(entry, link.network)
                route = None if isinstance(prefix, str) else self._table.routes.get(prefix)
                metric, tag = (route.metric, route.tag) if route else (INFINITY, entry.tag)
                answers.append(pack_entry(entry._replace(metric=metric, tag=tag)))
            link.answer(request, b"".join(answers))

    def _learn(self, link: RipInterface, neighbor: Neighbor, entries: bytes) -> None:
        table = self._table
        expires = self.context.clock.now + self._settings.timeout
        if neighbor.repeats_version != table.version:
            neighbor.repeats, neighbor.repeats_version = {}, table.version
        if (renewed := neighbor.repeats.get(entries)) is not None:
            for path in renewed:
                path.expires = expires
            return
        repeatable, renewed = True, []
        for offer in read_offers(entries, self._family, link.network):
            if isinstance(offer, str):
                self.context.counters[f"ignored_entries.{offer}"] += 1
                repeatable = False
                continue
            gateway = neighbor.address
            if offer.next_hop and link.is_ours(offer.next_hop):
                offer = offer._replace(metric=INFINITY)  # it leads back to us
            elif offer.next_hop and link.can_be_next_hop(offer.next_hop):
                gateway = offer.next_hop
            repeatable &= table.consider(neighbor, offer, gateway, link.cost, expires)
            if offer.prefix in neighbor.paths:
                renewed.append(neighbor.paths[offer.prefix])
        if table.version != neighbor.repeats_version:
            self.context.note("heard", interface=link.interface.name)
        elif repeatable and len(neighbor.repeats) <= len(table.routes) // 16:  # enough for a whole table
            neighbor.repeats[entries] = renewed

    # Neighbours

    def _hear(self, link: RipInterface, address: Address, message: Message) -> Neighbor | None:
        context = self.context
        neighbor = link.neighbors.get(address)
        if neighbor is None:
            if len(link.neighbors) >= self._settings.max_neighbors:
                context.drop("neighbor_limit")
                return None
            neighbor = Neighbor(context.clock, link.interface.index, address, self._expire_paths)
            link.neighbors[address] = neighbor
            neighbor.timer.start(self._settings.timeout)
            if isinstance(message.authentication, Digest):
                neighbor.accept_sequence(message.authentication)
        neighbor.last_heard = context.clock.now
        if not neighbor.up:
            neighbor.up = True
            context.note("neighbor_up", interface=link.interface.name, neighbor=format_address(address))
            if context.liveness:
                context.liveness.watch(neighbor.interface, address, lambda: self._lose(neighbor, "bfd"))
        return neighbor

    def _expire_paths(self, neighbor: Neighbor) -> None:
        now, timeout = self.context.clock.now, self._settings.timeout
        if self._stopped:
            return
        if now >= neighbor.last_heard + timeout:
            self._forget(neighbor, "timeout")
            return
        expired = [prefix for prefix, path in neighbor.paths.items() if path.expires <= now]
        for prefix in expired:
            self._table.withdraw(neighbor, prefix)
        due = min((path.expires for path in neighbor.paths.values()), default=neighbor.last_heard + timeout)
        neighbor.timer.start_at(max(due, now + timeout / _SWEEPS_PER_TIMEOUT) if expired else due)

    def _lose(self, neighbor: Neighbor, reason: str) -> None:
        """Remove a neighbour's routes. Its sequence numbers stay until it is forgotten."""
        if not neighbor.up:
            return
        neighbor.up = False
        name = self.context.interfaces[neighbor.interface].name
        self.context.note(
            "neighbor_down", interface=name, neighbor=format_address(neighbor.address), reason=reason
        )
        if self.context.liveness:
            self.context.liveness.unwatch(neighbor.interface, neighbor.address)
        for prefix in list(neighbor.paths):
            self._table.withdraw(neighbor, prefix)

    def _forget(self, neighbor: Neighbor, reason: str) -> None:
        self._lose(neighbor, reason)
        neighbor.timer.stop()
        del self._links[neighbor.interface].neighbors[neighbor.address]

    # Tables

    def show(self, topic: str) -> list[Row] | None:
        if topic == "neighbors":
            return [
                {
                    "interface": link.interface.name,
                    "neighbor": format_address(neighbor.address),
                    "state": "up" if neighbor.up else "down",
                    "last_heard_s": round(self.context.clock.now - neighbor.last_heard, 3),
                    "routes": len(neighbor.paths),
                }
                for link in self._links.values()
                for neighbor in link.neighbors.values()
            ]
        if topic in ("routes", "database"):
            routes = (self._table.routes[prefix] for prefix in sorted(self._table.routes))
            return [self._row(route) for route in routes if topic == "database" or route.metric < INFINITY]
        return None

    def _row(self, route: Route) -> Row:
        now = self.context.clock.now
        if route.origin:
            kind, expires = "external" if route.origin.interface is None else "connected", None
        elif route.garbage_timer:
            kind, expires = "hold-down" if now < route.held_until else "garbage", route.garbage_timer.deadline
        else:
            kind, expires = "learned", max(path.expires for path in route.paths.values())
        return {
            "prefix": str(route.prefix),
            "type": kind,
            "metric": route.metric,
            "tag": route.tag,
            "next_hops": sorted(
                f"{format_address(path.gateway)}%{self.context.interfaces[neighbor.interface].name}"
                for neighbor, path in route.paths.items()
            ),
            "expires_s": None if expires is None else round(expires - now, 3),
        }
