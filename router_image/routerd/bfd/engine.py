"""BFD's sessions: opened by the routing protocol, and found again for each packet."""

from collections.abc import Callable

from routerd.bfd.echo import read_echo
from routerd.bfd.pacer import Pacer
from routerd.bfd.packet import AUTHENTICATED, CONTROL, ECHO, HOP_LIMIT, Control, decode
from routerd.bfd.session import Session
from routerd.core.address import Address
from routerd.core.engine import Context, Engine, Row
from routerd.core.interface import Interface
from routerd.core.messages import Packet

# RFC 5881 4. From the top, since Linux hands the lower ones to other programs.
_SOURCE_PORTS = range(65535, 49151, -1)


class BfdEngine(Engine):
    """Also the router's `Liveness`."""

    channels = (CONTROL, ECHO)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._pacer = Pacer(context.random)
        self._by_neighbor: dict[tuple[int, Address], Session] = {}
        self._by_discriminator: dict[int, Session] = {}
        self._stopped = False

    def start(self, saved: Row | None) -> None:
        """Unlike other engines, leave inherited routes alone: they are the routing protocol's."""

    def stop(self, restart: bool) -> None:
        self._stopped = True
        for key in list(self._by_neighbor):
            self.unwatch(*key)

    def watch(self, interface: int, neighbor: Address, on_down: Callable[[], object]) -> None:
        context = self.context
        link = context.interfaces.get(interface)
        if session := self._by_neighbor.get((interface, neighbor)):
            session.on_down = on_down
        elif link and not self._stopped and context.settings("bfd", link.config):
            discriminator = 0
            while not discriminator or discriminator in self._by_discriminator:
                discriminator = context.random.getrandbits(32)
            taken = {session.source_port for session in self._by_neighbor.values()}
            port = next((port for port in _SOURCE_PORTS if port not in taken), _SOURCE_PORTS[0])
            session = Session(context, self._pacer, link, neighbor, discriminator, port, on_down)
            self._by_neighbor[interface, neighbor] = self._by_discriminator[discriminator] = session

    def unwatch(self, interface: int, neighbor: Address) -> None:
        if session := self._by_neighbor.pop((interface, neighbor), None):
            del self._by_discriminator[session.discriminator]
            session.interface = self.context.interfaces[interface]  # the protocol hears of a change first
            session.close()

    def interface_changed(self, old: Interface | None, new: Interface) -> None:
        for session in self._sessions_on(new.index):
            session.interface = new
            session.hand_over()

    def sent_late(self, by: float) -> None:
        for session in self._by_neighbor.values():
            session.sent_late(by)

    def _sessions_on(self, interface: int) -> list[Session]:
        return [session for (index, _), session in self._by_neighbor.items() if index == interface]

    def is_urgent(self, packet: Packet) -> bool:
        return True

    def receive(self, packet: Packet) -> None:
        session = self._by_neighbor.get((packet.interface, packet.source))
        if packet.channel is ECHO:
            self._receive_echo(packet, session)
        elif packet.hop_limit != HOP_LIMIT:
            self.context.drop("bad_hop_limit")
        elif session and packet.payload == session.steady_payload:
            session.renew(packet.arrived)
        else:
            control = decode(packet.payload)
            session = self._select(packet.interface, control, session)
            if session is None:
                self.context.drop("no_bfd_session")
            elif control.flags & AUTHENTICATED:
                self.context.drop("bfd_authentication")
            else:
                session.receive(control, packet.payload, packet.arrived)

    def _select(self, interface: int, control: Control, by_source: Session | None) -> Session | None:
        """RFC 5881 3 and 6."""
        if control.your_discriminator:
            session = self._by_discriminator.get(control.your_discriminator)
            return session if session and session.interface.index == interface else None
        if by_source is None and self.context.interfaces[interface].config.network == "point-to-point":
            sessions = self._sessions_on(interface)
            return sessions[0] if len(sessions) == 1 else None
        return by_source

    def _receive_echo(self, packet: Packet, sender: Session | None) -> None:
        discriminator, sequence = read_echo(packet.payload) or (0, 0)
        session = self._by_discriminator.get(discriminator)
        if session and session.interface.index == packet.interface and packet.hop_limit < HOP_LIMIT:
            session.echo.receive(sequence)
        elif (
            sender
            and packet.hop_limit == HOP_LIMIT
            and self.context.settings("bfd", sender.interface.config).echo
        ):
            # Over IPv6, FRR addresses its echoes to the neighbour, and expects the daemon to return them.
            source = sender.interface.source
            self.context.outputs.append(
                Packet(
                    ECHO, packet.interface, source, packet.source, packet.payload, HOP_LIMIT - 1, urgent=True
                )
            )
        else:
            self.context.drop("foreign_echo")

    def show(self, topic: str) -> list[Row] | None:
        return [session.row() for session in self._by_neighbor.values()] if topic == "bfd" else None
