"""One RIP router on a bench, with the test playing its neighbours."""

from dataclasses import replace
from random import Random

from routerd.core.address import InterfaceAddress, Prefix, format_address, parse_address
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.interface import Interface
from routerd.core.messages import Note, Packet
from routerd.rip import packet as wire
from routerd.router import Router
from routerd.sections import validate

FAMILIES = ["ipv4", "ipv6"]
REMOTE = {"ipv4": Prefix.parse("172.16.5.0/24"), "ipv6": Prefix.parse("2001:db8:5::/48")}


class Bench:
    """Interfaces 1 and 2 are LANs. The router is host 1 on each."""

    def __init__(self, family="ipv4", settings=None, externals=(), mtu=1500, **first):
        self.family = family
        self.remote = REMOTE[family]
        configs = (InterfaceConfig("eth1", **first), InterfaceConfig("eth2"))
        config = RouterConfig(
            1, "rip", configs, family, externals=externals, settings={"rip": settings or {}}
        )
        validate(config)
        self.router = Router(config, Random(1))
        self.channel = self.router.channels[0]
        self.interfaces = {index: self._interface(index, each, mtu) for index, each in enumerate(configs, 1)}
        self.now, self.sent, self.notes = 0.0, [], []
        self.router.start(0.0, self.interfaces.values())
        self.run(0)

    def _interface(self, index, config, mtu):
        if self.family == "ipv4":
            return Interface(index, config, True, mtu, (InterfaceAddress(self.address(1, index), 24),))
        own = InterfaceAddress(parse_address(f"fd00:{index}::1"), 64)
        return Interface(index, config, True, mtu, (own,), self.address(1, index))

    def address(self, host, interface=1):
        return parse_address(
            f"10.0.{interface}.{host}" if self.family == "ipv4" else f"fe80::{interface}:{host}"
        )

    def _collect(self):
        for output in self.router.take_outputs():
            if isinstance(output, Packet):
                self.sent.append((self.now, output))
            elif isinstance(output, Note):
                self.notes.append(output)

    def run(self, seconds):
        end = self.now + seconds
        self._collect()
        while (deadline := self.router.next_deadline()) <= end:
            self.now = deadline
            self.router.expire(deadline)
            self._collect()
        self.now = end

    def change(self, index, **fields):
        self.interfaces[index] = replace(self.interfaces[index], **fields)
        self.router.interface_changed(self.now, self.interfaces[index])
        self.run(0)

    def deliver(self, payload, host=2, interface=1, **fields):
        source, group = self.address(host, interface), self.channel.groups[0]
        packet = Packet(self.channel, interface, source, group, payload, 255, self.channel.port)
        self.router.receive(self.now, replace(packet, **fields))
        self.run(0)

    def message(self, entries, command=wire.RESPONSE):
        return wire.Message(command, wire.VERSIONS[self.family], entries)

    def respond(self, entries, **fields):
        self.deliver(wire.encode(self.message(entries)), **fields)

    def offer(self, metric, prefix=None, tag=0, **fields):
        self.respond(wire.route_entry(prefix or self.remote, metric, tag), **fields)

    def gateways(self, prefix=None):
        """The last byte of each next hop."""
        return [hop.gateway[-1] for hop in self.router.context.fib.installed.get(prefix or self.remote, ())]

    def row(self, prefix=None):
        rows = self.router.show(self.now, "database")
        return next((row for row in rows if row["prefix"] == str(prefix or self.remote)), None)

    def announced(self, interface, prefix=None):
        """(time, entry) for each time that the prefix was sent there."""
        return [
            (time, route)
            for time, packet in self.sent
            if packet.interface == interface
            for route in wire.describe(packet.payload, packet.source, packet.destination).get("routes", ())
            if route["prefix"] == str(prefix or self.remote)
        ]

    def metrics(self, interface, prefix=None):
        return [route["metric"] for _, route in self.announced(interface, prefix)]

    def destinations(self, interface):
        return {
            format_address(packet.destination) for _, packet in self.sent if packet.interface == interface
        }

    @property
    def counters(self):
        return self.router.context.counters
