"""An interface that is up, or a virtual link that has a path (RFC 2328 9, 15). One that is down is absent."""

from __future__ import annotations

from enum import Enum
from typing import TYPE_CHECKING, Literal, NamedTuple

from routerd.core.address import Address
from routerd.core.engine import Row
from routerd.core.interface import Interface
from routerd.core.messages import Packet
from routerd.ospf import packet
from routerd.ospf.area import Area
from routerd.ospf.authentication import Authenticator
from routerd.ospf.database import Store
from routerd.ospf.election import Candidate, elect
from routerd.ospf.hello import HelloProtocol
from routerd.ospf.lsa import dotted, scope_of
from routerd.ospf.neighbor import Neighbor
from routerd.ospf.settings import Settings
from routerd.ospf.states import Event, State
from routerd.ospf.transmission import Outbox

if TYPE_CHECKING:
    from routerd.ospf.engine import OspfEngine

_IP_HEADER_SIZE = {2: 20, 3: 40}
_VIRTUAL_MTU = {2: 576, 3: 1280}  # RFC 2328 A.1, RFC 5340 A.1
_VIRTUAL_HOP_LIMIT = 64


class InterfaceState(Enum):
    LOOPBACK = "Loopback"
    PASSIVE = "Passive"
    WAITING = "Waiting"
    POINT_TO_POINT = "Point-to-point"
    OTHER = "DROther"
    BACKUP = "Backup"
    DESIGNATED = "DR"


class VirtualLinkPath(NamedTuple):
    """How a virtual link crosses its transit area."""

    id: int
    transit: Area
    neighbor: int
    source: Address
    destination: Address
    cost: int


class OspfInterface:
    def __init__(
        self, engine: OspfEngine, port: Interface, area: Area, virtual_link: VirtualLinkPath | None = None
    ) -> None:
        """For a virtual link, `port` is the first hop's."""
        self.engine = engine
        self.port = port
        self.area = area
        self.virtual_link = virtual_link
        self.id = virtual_link.id if virtual_link else port.index
        self.name = f"virtual-{dotted(virtual_link.neighbor)}" if virtual_link else port.name
        self.settings: Settings = engine.context.settings("ospf", None if virtual_link else port.config)
        self.network = "virtual" if virtual_link else port.config.network
        self.multi_access = self.network in ("broadcast", "nbma")
        self.carries_externals = not area.stub and not virtual_link
        self.store = engine.database.store("link", self.id)
        self.authenticator = Authenticator(self.settings.keys)
        self.state = InterfaceState.LOOPBACK if port.loopback else InterfaceState.PASSIVE
        self.designated = self.backup = 0
        self.neighbors: dict[int, Neighbor] = {}  # by identity
        self.neighbor_at: dict[Address, Neighbor] = {}
        self.hello = HelloProtocol(self)
        self.outbox = Outbox(self)
        self._wait_timer = engine.timer(self.end_waiting)
        self._stores: dict[int, Store] = {}

    @property
    def source(self) -> Address:
        return self.virtual_link.source if self.virtual_link else self.port.source

    @property
    def cost(self) -> int:
        return self.virtual_link.cost if self.virtual_link else self.engine.settings.cost(self.port.config)

    @property
    def priority(self) -> int:
        return self.port.config.priority

    @property
    def link_data(self) -> int:
        """What names this interface in a router-LSA."""
        return int.from_bytes(self.source) if self.engine.version == 2 and self.addressed else self.id

    @property
    def addressed(self) -> bool:
        return bool(self.virtual_link or self.port.addresses)

    @property
    def speaks(self) -> bool:
        return self.state not in (InterfaceState.LOOPBACK, InterfaceState.PASSIVE)

    @property
    def leads(self) -> bool:
        return self.state in (InterfaceState.DESIGNATED, InterfaceState.BACKUP)

    @property
    def room(self) -> int:
        """The bytes that the body of one packet may take."""
        version = self.engine.version
        mtu = min(self.port.mtu, _VIRTUAL_MTU[version] if self.virtual_link else 0xFFFF)
        return mtu - _IP_HEADER_SIZE[version] - packet.HEADER_SIZE[version] - self.authenticator.overhead

    def identity_of(self, router_id: int, address: Address) -> int:
        """RFC 2328 10.5, RFC 5340 2.11."""
        return int.from_bytes(address) if self.multi_access and len(address) == 4 else router_id

    @property
    def identity(self) -> int:
        return self.identity_of(self.engine.router_id, self.source)

    def store_for(self, ls_type: int) -> Store | None:
        """None for a type that does not belong here: RFC 2328 13 (2), (3)."""
        store = self._stores.get(ls_type)
        if store is None:
            if scope_of(self.engine.version, ls_type) == "as" and not self.carries_externals:
                return None
            store = self.engine.database.store_for(ls_type, self.area.id, self.id)
            if store is not None:
                self._stores[ls_type] = store
        return store

    def open(self) -> None:
        """RFC 2328 9.3, InterfaceUp."""
        self.area.interfaces.append(self)
        if not self.port.speaks:
            return
        if not self.multi_access:
            self.state = InterfaceState.POINT_TO_POINT
        elif self.priority:
            self.state = InterfaceState.WAITING
            self._wait_timer.start(self.settings.wait)
        else:
            self.state = InterfaceState.OTHER
        self.hello.start()

    def close(self, reason: str) -> None:
        """RFC 2328 9.3, InterfaceDown."""
        self.state = InterfaceState.PASSIVE
        for neighbor in list(self.neighbors.values()):
            neighbor.kill(reason)
        self.area.interfaces.remove(self)
        self._wait_timer.stop()
        self.hello.stop()
        self.outbox.stop()
        self.engine.originator.forget(self.store)
        self.engine.database.clear(self.store)

    def end_waiting(self, designated: int = 0, backup: int = 0) -> None:
        """WaitTimer and BackupSeen. After a graceful restart the election starts from the earlier roles."""
        if self.state is InterfaceState.WAITING:
            self._wait_timer.stop()
            self._elect(designated, backup)

    def neighbor_changed(self) -> None:
        if self.leads or self.state is InterfaceState.OTHER:
            self._elect(self.designated, self.backup)

    def _elect(self, designated: int, backup: int) -> None:
        me = self.identity
        two_way = [neighbor for neighbor in self.neighbors.values() if neighbor.state >= State.TWO_WAY]
        own = Candidate(self.priority, self.engine.router_id, me, designated, backup)
        before = (self.designated, self.backup)
        self.designated, self.backup = elect(own, (neighbor.candidate for neighbor in two_way))
        roles = {self.backup: InterfaceState.BACKUP, self.designated: InterfaceState.DESIGNATED}
        self.state = roles.get(me, InterfaceState.OTHER)
        self.engine.topology_changed()
        if before != (self.designated, self.backup):
            self.hello.roles_changed(newly_leading=self.leads and me not in before)
            for neighbor in two_way:  # RFC 2328 9.4 (7)
                neighbor.handle(Event.ADJACENCY_OK)

    def wants_adjacency(self, neighbor: Neighbor) -> bool:
        """RFC 2328 10.4."""
        return not self.multi_access or self.leads or neighbor.identity in (self.designated, self.backup)

    def address_of(self, neighbor: Neighbor) -> Address:
        """Where packets for one neighbour go (RFC 2328 8.1)."""
        if self.multi_access:
            return neighbor.address
        return (
            self.virtual_link.destination
            if self.virtual_link
            else packet.ALL_SPF_ROUTERS[self.engine.version]
        )

    def flooding_addresses(self) -> list[Address]:
        """RFC 2328 13.3 (5), 13.5."""
        if self.network != "broadcast":
            return [self.address_of(each) for each in self.neighbors.values() if each.state >= State.EXCHANGE]
        return [(packet.ALL_SPF_ROUTERS if self.leads else packet.ALL_D_ROUTERS)[self.engine.version]]

    def seal(self, body: packet.Body, destination: Address) -> bytes | None:
        engine = self.engine
        message = packet.Message(engine.version, engine.router_id, self.area.id, body)
        return self.authenticator.seal(message, self.source, destination, engine.clock.now)

    def transmit(self, payload: bytes | None, destination: Address) -> None:
        engine = self.engine
        if payload is None:
            engine.context.counters["unsent.no_valid_key"] += 1
            return
        hop_limit = _VIRTUAL_HOP_LIMIT if self.virtual_link else 1
        sent = Packet(packet.CHANNEL, self.port.index, self.source, destination, payload, hop_limit)
        sent.urgent = engine.settings.prioritize_hellos and engine.is_urgent(sent)
        engine.context.outputs.append(sent)

    def send(self, body: packet.Body, destination: Address) -> None:
        self.transmit(self.seal(body, destination), destination)

    def over_limit(self, setting: Literal["max_lsas", "max_neighbors"], router_id: int) -> None:
        """Report that a limit was reached. The run's result names it, since routes will be missing."""
        limit = getattr(self.settings, setting)
        self.engine.context.mismatch(self.port, dotted(router_id), setting, limit, "more")

    def _router_of(self, identity: int) -> str | None:
        if identity and identity == self.identity:
            return dotted(self.engine.router_id)
        neighbor = self.neighbors.get(identity)
        return dotted(neighbor.router_id) if neighbor else None

    def show(self) -> Row:
        return {
            "interface": self.name,
            "area": dotted(self.area.id),
            "network": self.network,
            "state": self.state.value,
            "cost": self.cost,
            "hello": self.hello.interval,
            "dead": self.hello.dead,
            "designated": self._router_of(self.designated),
            "backup": self._router_of(self.backup),
            "neighbors": len(self.neighbors),
        }
