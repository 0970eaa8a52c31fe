"""Puts written addresses and interface settings in place of the automatic ones."""

from dataclasses import replace

from routebench.model import addressing
from routebench.model.document import locate
from routebench.model.layers import Layers
from routebench.model.own.node import OwnNode, family_of
from routebench.model.plan import Port
from routebench.model.scenario import Point
from routerd.core.address import is_link_local
from routerd.core.settings import Place, SettingError


def _own_port(point: Point, node: OwnNode, port: Port) -> Port:
    interface = node.interfaces[port.name]
    mac = interface.mac or port.mac
    usable = (each for each in interface.addresses if family_of(each.address) == point.spec.family)
    return replace(
        port,
        mac=mac,
        address=next(usable, port.address),
        link_local=addressing.link_local_of(mac),
        mtu=interface.mtu or port.mtu,
        written=tuple(interface.addresses),
    )


def _generated_port(point: Point, port: Port, layers: Layers, place: Place) -> Port:
    family, written = point.spec.family, layers.values.get("addresses", ())
    if len(written) != 1 or family_of(written[0].address) != family or is_link_local(written[0].address):
        raise SettingError(
            layers.places.get("addresses", place),
            f"this link has written addresses, so {port.router} needs one too, and only one, in {family}; "
            f"give it like addresses: {{{port.router}: {port.address}}}",
        )
    return replace(port, address=written[0])


def ports_as_written(point: Point, ports: list[Port], layers: list[Layers], place: Place) -> list[Port]:
    """A link keeps its automatic addresses if none is written, and routebench configures one of its ends."""
    nodes = point.nodes
    if not nodes and not any("addresses" in each.values for each in layers):
        return ports
    where, _ = locate(point.data, place)
    written = []
    for port, own in zip(ports, layers, strict=True):
        written += own.values.get("addresses", ())
        if node := nodes.get(port.router):
            written += node.interface(port.name, where).addresses
    automatic = not written and any(port.router not in nodes for port in ports)
    result = []
    for port, own in zip(ports, layers, strict=True):
        if node := nodes.get(port.router):
            for address in [port.address] if automatic else own.values.get("addresses", ()):
                node.add_address(port.name, address, where)
            result.append(_own_port(point, node, port))
        else:
            result.append(port if automatic else _generated_port(point, port, own, place))
    return result


def check_interfaces(node: OwnNode, ports: list[Port]) -> None:
    """Leaves out what the lab says of interfaces that the node does not have, as a container's eth0."""
    present = {"lo", *(port.name for port in ports)}
    for name, interface in list(node.interfaces.items()):
        if name in present and interface.dummy:
            raise interface.where.error(
                f"{node.name} has an interface {name} already; name this one otherwise"
            )
        if name not in present and not interface.dummy:
            node.leave_out(interface.where, "the settings of an interface that is on no link of the lab")
            del node.interfaces[name]
