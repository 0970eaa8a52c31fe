"""The LSAs that describe this router and its links (RFC 2328 12.4.1, 12.4.2; RFC 5340 4.4.3)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from routerd.core.address import Address, Prefix, is_link_local
from routerd.core.config import TOS_BYTES
from routerd.ospf import lsa_body, lsa_v2, lsa_v3
from routerd.ospf.area import Area
from routerd.ospf.database import Store
from routerd.ospf.interface import InterfaceState, OspfInterface
from routerd.ospf.lsa_body import (
    LOCAL_ADDRESS,
    NO_UNICAST,
    Body,
    LinkBody,
    NetworkBody,
    OpaqueBody,
    PrefixBody,
    PrefixEntry,
    RouterBody,
    RouterLink,
)
from routerd.ospf.neighbor import Neighbor

if TYPE_CHECKING:
    from routerd.ospf.engine import OspfEngine

Wanted = tuple[tuple[Store, int, int], Body]  # where, LS type and Link State ID; and what it says

_MOST_LINK_PREFIXES = 1000  # whatever neighbours list, the LSA stays inside its length field
_OPAQUE_TYPES = {"link": lsa_v2.OPAQUE_LINK, "area": lsa_v2.OPAQUE_AREA, "as": lsa_v2.OPAQUE_AS}
_UNKNOWN_TYPE_BITS = {"link": 0x8000, "area": 0xA000, "as": 0xC000}  # the U bit and the scope


def wanted_lsas(engine: OspfEngine) -> Iterator[Wanted]:
    for area in engine.areas.values():
        yield from _describe_v2(engine, area) if engine.version == 2 else _describe_v3(engine, area)
    yield from _opaque_lsas(engine)


def virtual_link_address(transit: Area) -> Address | None:
    """Where an OSPFv3 virtual link ends: an address of ours in the transit area (RFC 5340 4.7)."""
    ports = sorted((interface.port for interface in _in_order(transit)), key=lambda port: not port.loopback)
    return next((each.address for port in ports for each in port.addresses), None)


def _flags(engine: OspfEngine, area: Area) -> int:
    flags = lsa_body.BORDER if len(engine.attached) > 1 else 0
    reaches_as = engine.context.externals or any(each.scope == "as" for each in engine.settings.opaque_lsas)
    if reaches_as and not area.stub:  # RFC 5250 5
        flags |= lsa_body.BOUNDARY
    if any(
        each.virtual_link and each.virtual_link.transit is area and _adjacent(each)
        for each in engine.interfaces.values()
    ):
        flags |= lsa_body.VIRTUAL_ENDPOINT
    return flags


def _adjacent(interface: OspfInterface) -> list[Neighbor]:
    """Sorted, so that the LSAs read the same after a restart."""
    adjacent = [neighbor for neighbor in interface.neighbors.values() if neighbor.adjacent]
    return sorted(adjacent, key=lambda neighbor: neighbor.router_id)


def _in_order(area: Area) -> list[OspfInterface]:
    return sorted(area.interfaces, key=lambda interface: interface.id)


def _is_transit(interface: OspfInterface) -> bool:
    """RFC 2328 12.4.1.2."""
    if not interface.multi_access:
        return False
    leading = interface.state is InterfaceState.DESIGNATED
    return any(leading or neighbor.identity == interface.designated for neighbor in _adjacent(interface))


def _speaks_for_network(interface: OspfInterface) -> bool:
    return interface.state is InterfaceState.DESIGNATED and _is_transit(interface)


def _attached_routers(interface: OspfInterface) -> tuple[int, ...]:
    return interface.engine.router_id, *(neighbor.router_id for neighbor in _adjacent(interface))


def _prefixes(interface: OspfInterface) -> list[Prefix]:
    port = interface.port
    if interface.virtual_link:
        return []
    if port.loopback:
        return [Prefix(each.address, 8 * len(each.address)) for each in port.addresses]
    return list(dict.fromkeys(each.prefix for each in port.addresses))


def _neighbor_links(interface: OspfInterface) -> list[RouterLink]:
    if interface.multi_access:
        return []
    kind = lsa_body.VIRTUAL if interface.virtual_link else lsa_body.POINT_TO_POINT
    return [
        RouterLink(kind, interface.cost, neighbor.router_id, interface.link_data, neighbor.interface_id)
        for neighbor in _adjacent(interface)
    ]


def _readable_by_frr(links: list[RouterLink]) -> list[RouterLink]:
    """FRR seeks the link back to itself in as many 12-byte slots as the LSA has links, whatever their size.

    A link with all three types of service fills exactly two slots. So those to neighbours go first, and a
    stub is repeated until the count reaches past them.
    """
    stubs = [link for link in links if link.kind == lsa_body.STUB]
    others = [link for link in links if link.kind != lsa_body.STUB]
    return others + stubs + stubs[:1] * (sum(bool(link.tos) for link in others) - len(stubs))


def _describe_v2(engine: OspfEngine, area: Area) -> Iterator[Wanted]:
    links: list[RouterLink] = []
    for interface in _in_order(area):
        stubs, first = _prefixes(interface), len(links)
        links += _neighbor_links(interface)
        if _is_transit(interface):
            links.append(
                RouterLink(lsa_body.TRANSIT, interface.cost, interface.designated, interface.link_data)
            )
            mask = lsa_v2.MASKS[stubs.pop(0).length]
            if _speaks_for_network(interface):
                body = NetworkBody(_attached_routers(interface), mask)
                yield (area.store, lsa_v2.NETWORK, interface.link_data), body
        links += [
            RouterLink(lsa_body.STUB, interface.cost, int.from_bytes(network), lsa_v2.MASKS[length])
            for network, length in stubs
        ]
        if costs := interface.port.config.tos_cost:
            tos = lsa_v2.encode_tos(
                {byte: getattr(costs, name) or interface.cost for name, byte in TOS_BYTES.items()}
            )
            links[first:] = [link._replace(tos=tos) for link in links[first:]]
    if engine.context.config.types_of_service:
        links = _readable_by_frr(links)
    yield (area.store, lsa_v2.ROUTER, engine.router_id), RouterBody(_flags(engine, area), tuple(links))


def _describe_v3(engine: OspfEngine, area: Area) -> Iterator[Wanted]:
    links, entries = [], []
    for interface in _in_order(area):
        prefixes = _prefixes(interface)
        links += _neighbor_links(interface)
        if interface.speaks and not interface.virtual_link:
            listed = tuple(map(PrefixEntry, prefixes))
            body = LinkBody(interface.priority, area.lsa_options, interface.source, listed)
            yield (interface.store, lsa_v3.LINK, interface.id), body
        if not _is_transit(interface):
            options = LOCAL_ADDRESS if interface.port.loopback else 0
            entries += [PrefixEntry(prefix, interface.cost, options) for prefix in prefixes]
            continue
        designated = interface.neighbors.get(interface.designated)
        network_id = designated.interface_id if designated else interface.id
        links.append(
            RouterLink(lsa_body.TRANSIT, interface.cost, interface.designated, interface.id, network_id)
        )
        if _speaks_for_network(interface):
            yield from _describe_network_v3(interface)
    if area.policy.virtual_neighbors and (address := virtual_link_address(area)):
        endpoint = Prefix(address, 128)
        if all(entry.prefix != endpoint for entry in entries):
            entries.append(PrefixEntry(endpoint, 0, LOCAL_ADDRESS))
    yield (area.store, lsa_v3.ROUTER, 0), RouterBody(_flags(engine, area), tuple(links), area.lsa_options)
    if entries:
        yield (area.store, lsa_v3.PREFIX, 0), PrefixBody(lsa_v3.ROUTER, 0, engine.router_id, tuple(entries))


def _describe_network_v3(interface: OspfInterface) -> Iterator[Wanted]:
    """RFC 5340 4.4.3.3 and 4.4.3.9: gathered from the link-LSAs of adjacent routers."""
    store, options = interface.area.store, interface.area.lsa_options
    prefixes = dict.fromkeys(_prefixes(interface), 0)
    for neighbor in _adjacent(interface):
        lsa = interface.store.lsas.get((lsa_v3.LINK, neighbor.interface_id, neighbor.router_id))
        if lsa and not lsa.flushed and isinstance(lsa.body, LinkBody):
            options |= lsa.body.options
            for prefix, _, bits in lsa.body.prefixes:
                if not bits & (NO_UNICAST | LOCAL_ADDRESS) and not is_link_local(prefix.network):
                    prefixes[prefix] = prefixes.get(prefix, 0) | bits
    yield (store, lsa_v3.NETWORK, interface.id), NetworkBody(_attached_routers(interface), 0, options)
    if entries := tuple(PrefixEntry(prefix, 0, bits) for prefix, bits in prefixes.items()):
        body = PrefixBody(
            lsa_v3.NETWORK, interface.id, interface.engine.router_id, entries[:_MOST_LINK_PREFIXES]
        )
        yield (store, lsa_v3.PREFIX, interface.id), body


def _opaque_lsas(engine: OspfEngine) -> Iterator[Wanted]:
    for opaque in engine.settings.opaque_lsas:
        if engine.version == 2:
            ls_type, ls_id = _OPAQUE_TYPES[opaque.scope], opaque.type << 24 | opaque.id
        else:
            ls_type, ls_id = _UNKNOWN_TYPE_BITS[opaque.scope] | opaque.type, opaque.id
        stores = {
            "link": [interface.store for interface in engine.interfaces.values() if interface.speaks],
            "area": [area.store for area in engine.areas.values()],
            "as": [engine.database.external],
        }
        for store in stores[opaque.scope]:
            yield (store, ls_type, ls_id), OpaqueBody(opaque.data)
