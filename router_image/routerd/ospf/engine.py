"""The OSPF engine: it checks each packet, hands it to the part that it is for, and then lets all settle."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from routerd.core.address import Prefix, format_address, is_link_local, is_multicast
from routerd.core.engine import Context, Engine, Row
from routerd.core.interface import Interface
from routerd.core.messages import LinkCounters, Packet
from routerd.core.timers import Timer
from routerd.ospf import authentication, lsa_v2, lsa_v3, topology
from routerd.ospf import packet as wire
from routerd.ospf.aging import Aging
from routerd.ospf.area import Area
from routerd.ospf.database import Database, Store
from routerd.ospf.exchange import Forming
from routerd.ospf.flooding import Flooding
from routerd.ospf.interface import OspfInterface, VirtualLinkPath
from routerd.ospf.lsa import Lsa, dotted
from routerd.ospf.lsa_body import Body, BoundaryBody, ExternalBody, SummaryBody
from routerd.ospf.neighbor import Neighbor
from routerd.ospf.origination import Originator
from routerd.ospf.prefixes import PrefixLsas
from routerd.ospf.restart import Helper, Restarter
from routerd.ospf.routing.policy import Destination, VirtualPath
from routerd.ospf.routing.routing import Routing
from routerd.ospf.settings import BACKBONE, Settings
from routerd.ospf.states import State

if TYPE_CHECKING:
    from routerd.ospf.multipath.balancer import Balancer

DEFAULT_EXTERNAL_METRIC = 20
_FIRST_VIRTUAL_LINK_ID = 1 << 31  # above every interface index


class OspfEngine(Engine):
    channels = (wire.CHANNEL,)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        config = context.config
        self.settings: Settings = context.settings("ospf", None)
        self.version = 2 if config.family == "ipv4" else 3
        self.router_id = config.router_id
        self.clock = context.clock
        self.database = Database(self.version, self._lsa_changed)
        self.virtual_link_ids = {
            link.neighbor: _FIRST_VIRTUAL_LINK_ID + number
            for number, link in enumerate(self.settings.virtual_links)
        }
        area_ids = {interface.area for interface in config.interfaces} | (
            {BACKBONE} if self.virtual_link_ids else set()
        )
        by_tos = bool(config.types_of_service)
        self.areas = {
            area: Area(area, self.settings, self.version, self.database.store("area", area), by_tos)
            for area in sorted(area_ids)
        }
        self.attached: list[int] = []  # the areas that have an interface up
        self.interfaces: dict[int, OspfInterface] = {}  # those that are up, by Interface ID
        routing = Routing
        if by_tos:
            from routerd.ospf.tos import TosRouting

            routing = TosRouting
        self.routing = routing(
            context, self.settings.spf, {a.id: a.policy for a in self.areas.values()}, self
        )
        self._balancer: Balancer | None = None
        if self.settings.multipath == "optimized":
            from routerd.ospf.multipath import balancer

            self._balancer = balancer.Balancer(self)
            self.routing.after_install = self._balancer.routes_computed
        self.forming = Forming(self)
        self.flooding = Flooding(self)
        self.aging = Aging(self)
        self.originator = Originator(self)
        self.restarter = Restarter(self)
        self.helper = Helper(self)
        self._types = lsa_v2 if self.version == 2 else lsa_v3
        self._summaries = {
            area.id: PrefixLsas(self.originator, area.store, self._types.SUMMARY)
            for area in self.areas.values()
        }
        self._externals = PrefixLsas(self.originator, self.database.external, self._types.EXTERNAL)
        self._virtual_paths: dict[tuple[int, int], VirtualPath] = {}
        self._described: dict[tuple[Store, int, int], Body] = {}
        self._topology_changed = False
        self._unsettled = False
        self._settle_timer = self.clock.timer(self.settle)
        self._start_timer = self.timer(self.topology_changed)
        self._stopped = False

    def settling(self, action: Callable[[], object]) -> Callable[[], None]:
        def act() -> None:
            action()
            self.settle()

        return act

    def timer(self, action: Callable[[], object]) -> Timer:
        """A timer that calls `settle` after its action, which may change a neighbour or the database."""
        return self.clock.timer(self.settling(action))

    def settle(self) -> None:
        """End an event: originate and flood what it caused. The computation follows on a timer of its own."""
        if self._start_timer.running:  # the first LSAs wait until every interface is known
            return
        self.forming.settle()
        if self.restarter.restarting:
            self.restarter.settle()
        if self._topology_changed:
            self.describe_topology()
        self.originator.settle()
        self.flooding.send()
        if self.forming.advanced:  # an LSA of ours met a request
            self._settle_timer.start(0)

    def topology_changed(self) -> None:
        self._topology_changed = True

    def describe_topology(self) -> None:
        self._topology_changed = False
        before, self._described = self._described, dict(topology.wanted_lsas(self))
        for place, body in self._described.items():
            self.originator.want(*place, body)
        for place in before:
            if place not in self._described:
                self.originator.want(*place, None)

    def neighbors(self) -> Iterator[Neighbor]:
        for interface in self.interfaces.values():
            yield from interface.neighbors.values()

    def start(self, saved: Row | None) -> None:
        if not self.restarter.begin(saved):
            super().start(saved)
        self._start_timer.start(0)
        if self._balancer:
            self._balancer.start()
        self._announce_externals()

    def externals_changed(self) -> None:
        for each in self.context.config.externals:
            if not self.context.externals:
                self._externals.withdraw(each.prefix)
        self._announce_externals()
        self.topology_changed()  # bit E of the router-LSA
        self.settle()

    def _announce_externals(self) -> None:
        self.routing.set_announced({each.prefix for each in self.context.externals})
        for each in sorted(self.context.externals, key=lambda external: external.prefix.length):
            metric = DEFAULT_EXTERNAL_METRIC if each.metric is None else each.metric
            self._externals.announce(
                ExternalBody(each.prefix, metric, each.type, each.forwarding, each.tag or None)
            )

    def stop(self, restart: bool) -> None:
        if self._stopped or self.restarter.saved:
            return
        self.routing.stop()
        if self._balancer:
            self._balancer.stop()
        if restart and self.settings.graceful_restart.enabled and self.restarter.announce():
            self.flooding.send(paced=False)
            return
        self._stopped = True
        self.restarter.cancel()
        self.originator.flush_all()
        self.flooding.send(paced=False)
        for interface in list(self.interfaces.values()):
            if interface.neighbors:
                interface.hello.say_goodbye()
            self._close(interface, "stopped")

    @property
    def finished(self) -> bool:
        return not self.restarter.awaits_acknowledgement

    def saved_state(self) -> Row | None:
        return self.restarter.saved

    def interface_changed(self, old: Interface | None, new: Interface) -> None:
        if self._stopped:
            return
        interface = self.interfaces.get(new.index)
        if interface and not (new.up and self._is_same_link(interface.port, new)):
            self.routing.interface_down(new.index)
            self._close(interface, "reconfigured" if new.up else "interface down")
            interface = None
        if interface:
            mtu_changed, interface.port = new.mtu != interface.port.mtu, new
            for neighbor in list(interface.neighbors.values()) if mtu_changed else ():
                neighbor.mtu_changed()
            interface.neighbor_changed()
        elif new.up:
            interface = self._open(OspfInterface(self, new, self.areas[new.config.area]))
        if interface:
            self.routing.interface_up(new.index, interface.area.id, interface.link_data)
        self._follow_virtual_paths()
        self.settle()

    def _is_same_link(self, old: Interface, new: Interface) -> bool:
        """Whether the adjacencies outlast the change."""
        if (
            replace(old.config, cost=new.config.cost, speed=new.config.speed, delay=new.config.delay)
            != new.config
        ):
            return False
        if not new.speaks:
            return True
        return (
            old.addresses[:1] == new.addresses[:1] if self.version == 2 else old.link_local == new.link_local
        )

    def _open(self, interface: OspfInterface) -> OspfInterface:
        self.interfaces[interface.id] = interface
        interface.open()
        return interface

    def _close(self, interface: OspfInterface, reason: str) -> None:
        del self.interfaces[interface.id]
        interface.close(reason)
        if self._balancer:
            self._balancer.interface_closed(interface)
        self._described = {
            place: body for place, body in self._described.items() if place[0] is not interface.store
        }

    def _follow_virtual_paths(self) -> None:
        """RFC 2328 15. Afterwards, the attached areas are known."""
        for link in self.settings.virtual_links:
            virtual_link_id, transit = self.virtual_link_ids[link.neighbor], self.areas[link.area]
            path = self._virtual_paths.get((link.area, link.neighbor))
            first_hop = self.interfaces.get(path.interface) if path else None
            interface = self.interfaces.get(virtual_link_id)
            source = first_hop and (
                first_hop.source if self.version == 2 else topology.virtual_link_address(transit)
            )
            if path and first_hop and source:
                virtual_link = VirtualLinkPath(
                    virtual_link_id, transit, link.neighbor, source, path.address, path.cost
                )
                if interface:
                    interface.port, interface.virtual_link = first_hop.port, virtual_link
                else:
                    self._open(OspfInterface(self, first_hop.port, self.areas[BACKBONE], virtual_link))
            elif interface and not path:
                self._close(interface, "no path")
        attached = [area.id for area in self.areas.values() if area.interfaces]
        if attached != self.attached:
            self.attached = attached
            self.routing.set_attached(attached)
        self.topology_changed()

    def virtual_path_changed(self, transit_area: int, neighbor: int, path: VirtualPath | None) -> None:
        if path:
            self._virtual_paths[transit_area, neighbor] = path
        else:
            self._virtual_paths.pop((transit_area, neighbor), None)
        self._follow_virtual_paths()
        self._settle_timer.start(0)

    def summary_changed(
        self, area: int, destination: Destination, body: SummaryBody | BoundaryBody | None
    ) -> None:
        if not isinstance(destination, Prefix):
            self.originator.want(self.areas[area].store, self._types.BOUNDARY, destination, body)
        elif isinstance(body, SummaryBody):
            self._summaries[area].announce(body)
        else:
            self._summaries[area].withdraw(destination)
        self._settle_timer.start(0)

    def _lsa_changed(self, store: Store, before: Lsa | None, after: Lsa | None) -> None:
        self.routing.lsa_changed(store, before, after)
        if self._balancer:
            self._balancer.lsa_changed(store, before, after)
        if store.scope == "link" and (interface := self.interfaces.get(store.owner)) and interface.leads:
            self.topology_changed()  # an OSPFv3 network's prefixes come from link-LSAs
        if self.settings.do_not_age:
            self.originator.database_changed(before, after)

    def counters_read(self, counters: Mapping[int, LinkCounters]) -> None:
        if self._balancer:
            self._balancer.counters_read(counters)
            self.settle()

    def is_urgent(self, packet: Packet) -> bool:
        """RFC 4222 2 (1). Packets with a cryptographic sequence number must keep their order."""
        payload = packet.payload
        return (
            self.settings.prioritize_hellos
            and len(payload) >= 16
            and payload[1] in (wire.HELLO, wire.ACKNOWLEDGEMENT)
            and payload[15] != wire.AUTH_CRYPTOGRAPHIC
            and not self._stopped  # a goodbye must not overtake the last flush
        )

    @property
    def puts_liveness_first(self) -> bool:
        return self.settings.prioritize_hellos and not any(
            interface.authenticator.overhead for interface in self.interfaces.values()
        )

    @property
    def has_alternates(self) -> bool:
        return self.settings.spf.method != "none"

    @property
    def has_tunnels(self) -> bool:
        return self.settings.spf.method == "tunnel"

    def receive(self, packet: Packet) -> None:
        interface = self.interfaces.get(packet.interface)
        if interface is None:
            self.context.drop("interface_not_speaking")
            return
        neighbor = interface.neighbor_at.get(packet.source)
        if neighbor and neighbor.usual_hello == packet.payload:
            neighbor.inactivity.start(neighbor.dead)
            return
        message = wire.decode(packet.payload, packet.source, packet.destination)
        interface = self._accepting_interface(interface, message, packet)
        if interface:
            self._deliver(interface, message, packet)
            # What they all cause leaves together. But a restarting router must see each LSA before the next
            # replaces it, or it would miss that a neighbour did not help (RFC 3623 2.2 (2)).
            if self.context.more_waiting and not self.restarter.restarting:
                self._unsettled = True
            else:
                self.settle()

    def caught_up(self) -> None:
        if self._unsettled:
            self._unsettled = False
            self.settle()

    def _accepting_interface(
        self, interface: OspfInterface, message: wire.Message, packet: Packet
    ) -> OspfInterface | None:
        """RFC 2328 8.2, RFC 5340 4.2.2. None, with a reason counted, if there is none."""
        context, port = self.context, interface.port
        difference: tuple[str, object, object] | None = None
        if packet.source == port.source:
            context.drop("own_packet")
            return None
        if packet.destination == wire.ALL_D_ROUTERS[self.version] and not interface.leads:
            context.drop("not_designated")
            return None
        if message.area == BACKBONE != interface.area.id and self._may_be_on_virtual_link(message, packet):
            virtual = self.interfaces.get(self.virtual_link_ids[message.router_id])
            if not (virtual and virtual.virtual_link and virtual.virtual_link.transit is interface.area):
                context.drop("virtual_link_down")
                return None
            interface = virtual
        elif message.area != interface.area.id:
            difference = "area", dotted(interface.area.id), dotted(message.area)
        elif self.version == 3 and not is_link_local(packet.source):
            context.drop("source_not_link_local")
            return None
        elif (
            self.version == 2
            and interface.multi_access
            and not port.addresses[0].prefix.contains(packet.source)
        ):
            difference = "subnet", str(port.addresses[0].prefix), format_address(packet.source)
        if difference is None:
            if self.version == 2:
                difference = interface.authenticator.refusal(message, packet.payload, self.clock.now)
            elif message.auth_type >> 8:
                difference = "instance", 0, message.auth_type >> 8
        if difference is None and message.router_id in (0, self.router_id):
            difference = "router_id", dotted(self.router_id), dotted(message.router_id)
        if difference:
            context.mismatch(port, dotted(message.router_id), *difference)
        return None if difference else interface

    def _may_be_on_virtual_link(self, message: wire.Message, packet: Packet) -> bool:
        return message.router_id in self.virtual_link_ids and not is_multicast(packet.destination)

    def _deliver(self, interface: OspfInterface, message: wire.Message, packet: Packet) -> None:
        body = message.body
        neighbor = interface.neighbors.get(interface.identity_of(message.router_id, packet.source))
        sequence = authentication.sequence_number(message) if interface.authenticator.overhead else 0
        if neighbor and sequence < neighbor.cryptographic_sequence:  # RFC 2328 D.4.3
            self.context.drop("replay")
            return
        if isinstance(body, wire.Hello):
            if neighbor := interface.hello.receive(body, message.router_id, packet):
                neighbor.cryptographic_sequence = sequence
            return
        if neighbor is None or neighbor.router_id != message.router_id:
            self.context.drop("unknown_neighbor")
            return
        neighbor.cryptographic_sequence = sequence
        if interface.settings.any_packet_is_alive and not (
            interface.multi_access and is_multicast(packet.destination)
        ):
            neighbor.inactivity.start(neighbor.dead)  # RFC 4222 2 (2)
        if isinstance(body, wire.Description):
            neighbor.exchange.receive_description(body)
        elif neighbor.state < State.EXCHANGE:
            self.context.drop("not_adjacent")
        elif isinstance(body, wire.Update):
            self.flooding.receive_update(neighbor, body)
        elif isinstance(body, wire.Acknowledgement):
            self.flooding.receive_acknowledgement(neighbor, body)
        else:
            neighbor.exchange.receive_request(body)

    def show(self, topic: str) -> list[Row] | None:
        if topic == "neighbors":
            return [neighbor.show() for neighbor in self.neighbors()]
        if topic == "interfaces":
            return [interface.show() for interface in self.interfaces.values()]
        if topic == "database":
            return self.database.show(self.clock.now, lambda owner: self.interfaces[owner].name)
        if self._balancer and (rows := self._balancer.show(topic)) is not None:
            return rows
        return self.routing.show(topic)
