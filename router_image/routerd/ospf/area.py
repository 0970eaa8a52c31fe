"""An area as this router takes part in it (RFC 2328 6)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from routerd.ospf.database import Store
from routerd.ospf.lsa import Lsa
from routerd.ospf.lsa_body import R_BIT, V6_BIT, RouterBody
from routerd.ospf.routing.policy import AddressRange, AreaPolicy
from routerd.ospf.settings import Settings

if TYPE_CHECKING:
    from routerd.ospf.interface import OspfInterface

T_BIT = 0x01  # in an OSPFv2 LSA: its router routes by type of service (RFC 1583)
E_BIT = 0x02  # the area carries externals
DC_BIT = 0x20  # in an LSA: its router understands DoNotAge (RFC 1793 2.1)
O_BIT = 0x40  # in an OSPFv2 database description: opaque LSAs are welcome (RFC 5250 3.1)


def rules_out_do_not_age(lsa: Lsa) -> bool:
    """RFC 1793 2.5: a router-LSA without the DC bit."""
    body = lsa.body
    return isinstance(body, RouterBody) and not lsa.flushed and not (lsa.options | body.options) & DC_BIT


class Area:
    def __init__(self, area_id: int, settings: Settings, version: int, store: Store, by_tos: bool) -> None:
        own = settings.area(area_id)
        self.id = area_id
        self.stub = own.stub
        self.store = store
        self.interfaces: list[OspfInterface] = []  # those that are up
        self.options = (0 if own.stub else E_BIT) | (V6_BIT | R_BIT if version == 3 else 0)
        self.lsa_options = self.options | DC_BIT | (T_BIT if by_tos else 0)  # FRR drops a hello with T
        self.policy = AreaPolicy(
            stub=own.stub,
            summaries=own.type != "totally-stubby",
            default_cost=own.default_cost,
            ranges=tuple(AddressRange(each.prefix, each.advertise, each.cost) for each in own.ranges),
            virtual_neighbors=tuple(link.neighbor for link in settings.virtual_links if link.area == area_id),
        )
