"""The dopt engine."""

from routerd.core.address import Prefix
from routerd.core.engine import Context, Engine, Row
from routerd.core.interface import Interface
from routerd.core.messages import Packet
from routerd.dopt.interface import Link, link_cost
from routerd.dopt.neighbor import Neighbor
from routerd.dopt.packet import CHANNEL
from routerd.dopt.route import Destination, Table
from routerd.dopt.settings import Settings


class DoptEngine(Engine):
    channels = (CHANNEL,)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._settings: Settings = context.settings("dopt", None)
        self._links: dict[int, Link] = {}
        self._awake: dict[Link, None] = {}
        self._work = context.clock.timer(self._compute_and_send)
        self._table = Table(context, self._schedule)
        self._stopped = False

    def _schedule(self) -> None:
        # No delay, but after the packets that wait: one computation and one answer serve them all.
        if not self._work.running and not self._stopped:
            self._work.start(0)

    def _wake(self, link: Link) -> None:
        self._awake[link] = None
        self._schedule()

    def _compute_and_send(self) -> None:
        self._table.compute()
        awake, self._awake = self._awake, {}
        for link in awake:
            link.flush()
        self._work.stop()

    def interface_changed(self, old: Interface | None, new: Interface) -> None:
        if self._stopped:
            return
        link = self._links.get(new.index)
        if link and not (new.speaks and new.link_local == link.interface.link_local):
            self._links.pop(new.index).close("interface_down", say_goodbye=False)
        if new.index in self._links:
            self._links[new.index].configure(new)
        elif new.speaks:
            self._links[new.index] = Link(self.context, new, self._table, self._wake)
        self._table.originate(self._own_prefixes())

    def externals_changed(self) -> None:
        self._table.originate(self._own_prefixes())

    def _own_prefixes(self) -> dict[Prefix, int]:
        own = {}
        for interface in sorted(self.context.interfaces.values(), key=lambda item: not item.loopback):
            at_no_distance = interface.loopback or self._settings.mode == "thesis"
            config = interface.config
            for address in interface.addresses if interface.up else ():
                own[address.prefix] = (
                    config.cost or 0 if at_no_distance else link_cost(config, self._settings)
                )
        for external in self.context.externals:
            own.setdefault(external.prefix, external.metric or 0)
        return own

    def receive(self, packet: Packet) -> None:
        if link := self._links.get(packet.interface):
            link.receive(packet)
        else:
            self.context.drop("stopped")

    def data_sent(self, interface: int) -> None:
        if link := self._links.get(interface):
            link.data_sent()

    def stop(self, restart: bool) -> None:
        self._stopped = True
        self._work.stop()
        for link in self._links.values():
            link.close("stopped", say_goodbye=True)
        self._links.clear()

    def show(self, topic: str) -> list[Row] | None:
        destinations = self._table.destinations
        match topic:
            case "neighbors":
                links = self._links.values()
                return [self._neighbor_row(item) for link in links for item in link.neighbors.values()]
            case "routes":
                return [row for prefix in sorted(destinations) for row in self._route_rows(prefix)]
            case "database":
                return [
                    row for prefix in sorted(destinations) for row in _offers(prefix, destinations[prefix])
                ]
        return None

    def _neighbor_row(self, neighbor: Neighbor) -> Row:
        return {
            "interface": neighbor.link.interface.name,
            "neighbor": neighbor.name,
            "state": "up" if neighbor.up else "init",
            "cost": neighbor.cost,
            "loss_pct": neighbor.loss * 10 if self._settings.mode == "default" else None,
            "silent_s": round(self.context.clock.now - neighbor.heard_at, 3),
            "in_flight": len(neighbor.arq.in_flight),
            "waiting": len(neighbor.arq.outbox),
        }

    def _route_rows(self, prefix: Prefix) -> list[Row]:
        destination = self._table.destinations[prefix]
        if destination.distance is None:
            return []
        row = {
            "prefix": str(prefix),
            "type": "own" if prefix in self._table.own else "learned",
            "cost": destination.distance.cost,
            "sequence": destination.distance.sequence,
            "next_hops": [f"{hop.name}%{hop.link.interface.name}" for hop in destination.successors],
        }
        return [row]


def _offers(prefix: Prefix, destination: Destination) -> list[Row]:
    return [
        {
            "prefix": str(prefix),
            "interface": neighbor.link.interface.name,
            "neighbor": neighbor.name,
            "cost": offer.cost,
            "sequence": offer.sequence,
            "in_use": neighbor in destination.successors,
        }
        for neighbor, offer in destination.offers.items()
    ]
