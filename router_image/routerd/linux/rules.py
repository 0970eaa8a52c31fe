"""The rules that send the packets of a `Selector` to a table beside the main one."""

import errno
import struct
from typing import assert_never

from routerd.core.address import Family
from routerd.core.messages import RouteChange, Selector
from routerd.linux.routes import KernelRoutes
from routerd.linux.sys import netlink, tables
from routerd.linux.sys.netlink import ROUTE_PROTOCOL, RTMSG, U32, attribute

_RTM_NEWRULE, _RTM_DELRULE, _RTM_GETRULE = 32, 33, 34
_FRA_IIFNAME, _FRA_PRIORITY, _FRA_TUN_ID, _FRA_TABLE, _FRA_PROTOCOL = 3, 6, 12, 15, 21
_FR_ACT_TO_TBL = 1
_PRIORITY = {"tunnel": 2010, "tos": 2011, "interface": 2012}
_OUR_MARK = bytes([ROUTE_PROTOCOL])


class Rules:
    def __init__(self, family: Family, asker: netlink.Netlink) -> None:
        self._family = family
        self._asker = asker
        self._added: set[Selector] = set()

    def add(self, selector: Selector, interface_name: str) -> None:
        """Once is enough: a rule whose table has no route for a packet passes it on to the next."""
        if selector in self._added:
            return
        match selector.by:
            case "interface":
                tos, condition = 0, attribute(_FRA_IIFNAME, interface_name.encode() + b"\0")
            case "tunnel":
                tos, condition = 0, attribute(_FRA_TUN_ID, struct.pack("!Q", selector.value))
            case "tos":
                tos, condition = selector.value, b""
            case _:
                assert_never(selector.by)
        body = RTMSG.pack(netlink.ADDRESS_FAMILY[self._family], 0, 0, tos, 0, 0, 0, _FR_ACT_TO_TBL, 0)
        body += attribute(_FRA_PRIORITY, U32.pack(_PRIORITY[selector.by]))
        body += attribute(_FRA_TABLE, U32.pack(tables.number_of(selector)))
        body += attribute(_FRA_PROTOCOL, _OUR_MARK) + condition
        self._asker.ask(_RTM_NEWRULE, body, netlink.NLM_F_CREATE | netlink.NLM_F_ACK)
        self._added.add(selector)

    def remove_all(self, routes: KernelRoutes) -> None:
        """With their tables, and with what an earlier process left."""
        for route in self._asker.routes(self._family):
            if route.protocol == ROUTE_PROTOCOL and tables.selector_of(route.table):
                routes.write([RouteChange(route.prefix, ())], route.table)
        family = netlink.ADDRESS_FAMILY[self._family]
        try:
            rules = self._asker.dump(_RTM_GETRULE, RTMSG.pack(family, *bytes(8)))
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EAFNOSUPPORT):  # a kernel that has no rules
                raise
            rules = []
        for body in rules:
            if netlink.attributes(body, RTMSG.size).get(_FRA_PROTOCOL) == _OUR_MARK:
                self._asker.ask(_RTM_DELRULE, body, netlink.NLM_F_ACK)
        self._added.clear()
