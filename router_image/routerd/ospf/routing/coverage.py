"""How many destinations each method of repair protects, link by link, and why the rest have none.

A destination here is a host prefix, which as a rule is a router's loopback.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Literal, get_args

from routerd.core.engine import Row
from routerd.core.interface import Interface
from routerd.core.messages import NextHop

Method = Literal["equal_cost", "lfa", "uturn", "tunnel"]
METHODS: tuple[Method, ...] = get_args(Method)

NO_OTHER_PATH = "there is no other path"
COSTED_OUT = "every other path begins with a link of cost 65535"
VIRTUAL_LINK = "a virtual link hides where packets go"
SENT_BACK = {
    "lfa": "every other neighbour would send the packets back; try `repair: uturn` or `tunnel`",
    "uturn": "every other neighbour would send the packets back, and has no way round; try `repair: tunnel`",
    "tunnel": "no router with a loopback is both reached safely and within one link of a safe path",
}


class Coverage:
    def __init__(self) -> None:
        # By interface, and under None for all: each method's count, and each reason's.
        self._counts: defaultdict[int | None, Counter[str]] = defaultdict(Counter)
        self._avoiding_router: Counter[int | None] = Counter()

    def add(self, primaries: Iterable[NextHop], method_or_reason: str, avoids_router: bool) -> None:
        for interface in (None, *{hop.interface for hop in primaries}):
            self._counts[interface][method_or_reason] += 1
            self._avoiding_router[interface] += avoids_router

    def rows(self, interfaces: Mapping[int, Interface]) -> list[Row]:
        """One for each link that routes use, then one for the whole router."""
        rows = []
        for index in sorted(self._counts, key=lambda index: (index is None, index)):
            counts = self._counts[index]
            reasons = [reason for reason, _ in counts.most_common() if reason not in METHODS]
            protected = sum(counts[method] for method in METHODS)
            rows.append(
                {
                    "interface": "all" if index is None else interfaces[index].name,
                    "destinations": counts.total(),
                    **{str(method): counts[method] for method in METHODS},
                    "protected": f"{protected / counts.total():.0%}",
                    "node_protected": self._avoiding_router[index],
                    "why_not": "; ".join(reasons) or None,
                }
            )
        return rows
