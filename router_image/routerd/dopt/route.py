"""Route selection: Bellman-Ford, and in the default mode a feasibility condition that keeps it loop-free.

The condition is that of DUAL and Babel (RFC 8966 2.4 and 2.5), with two changes. A sequence number belongs to
the prefix, not to one of its origins. And a next hop that is in use stays eligible when its cost rises.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, assert_never

from routerd.core.address import Prefix
from routerd.core.engine import Context
from routerd.dopt.packet import Operation, Update
from routerd.dopt.settings import Settings

if TYPE_CHECKING:
    from routerd.dopt.neighbor import Neighbor

_SEQUENCES = 1 << 16
_HIGHEST_COST = 0xFFFFFFFF
_MOST_RISES = 64  # a cost that rises this often is counting round a loop, which a false update can make
_REMEMBERED_FOR = 180.0  # a lost prefix's feasible distance must outlast stale news of it in any queue


def is_newer(sequence: int, other: int) -> bool:
    return 0 < (sequence - other) % _SEQUENCES < _SEQUENCES // 2


class Distance(NamedTuple):
    sequence: int
    cost: int

    def beats(self, other: Distance | None) -> bool:
        if other is None:
            return True
        return self.cost < other.cost if self.sequence == other.sequence else is_newer(self[0], other[0])


class Destination:
    __slots__ = ("distance", "feasible", "lost_at", "offers", "rises", "successors", "wanted")

    def __init__(self) -> None:
        self.offers: dict[Neighbor, Distance] = {}
        self.wanted: dict[Neighbor, int] = {}  # requests that we have not yet met
        self.successors: list[Neighbor] = []
        self.distance: Distance | None = None  # what we announce
        self.feasible: Distance | None = None  # the best that we ever announced
        self.rises = 0  # of the cost, since it was last at its best
        self.lost_at = 0.0

    def set_distance(self, distance: Distance | None) -> None:
        if distance is None or self.feasible is None or not self.feasible.beats(distance):
            self.rises = 0
            self.feasible = distance or self.feasible
        elif self.distance and distance.cost > self.distance.cost:
            self.rises += 1
        self.distance = distance


class Table:
    def __init__(self, context: Context, schedule: Callable[[], object]) -> None:
        self.destinations: dict[Prefix, Destination] = {}
        self.own: dict[Prefix, int] = {}  # connected and external prefixes, with their costs
        self._context = context
        self._schedule = schedule
        self._settings: Settings = context.settings("dopt", None)
        self._loop_free = self._settings.mode == "default"
        self._highest_cost = _HIGHEST_COST if self._loop_free else self._settings.max_hops
        self._neighbors: list[Neighbor] = []
        self._settling: list[Neighbor] = []
        self._stale: dict[Prefix, None] = {}
        self._settled = context.clock.timer(self._end_settling)
        self._sweep = context.clock.timer(self._forget_lost)

    def originate(self, own: dict[Prefix, int]) -> None:
        for prefix in own | self.own:
            if own.get(prefix) != self.own.get(prefix):
                self.destinations.setdefault(prefix, Destination())
                self._touch(prefix)
        self.own = own

    def add_neighbor(self, neighbor: Neighbor) -> None:
        self._neighbors.append(neighbor)
        for prefix in self.own | self.destinations:  # thesis 5.1: connected networks go first
            if distance := self.destinations[prefix].distance:
                neighbor.arq.outbox.announce(prefix, Update(Operation.ADD, prefix, *distance))
        # The first route over a slow link lets data fill its queue, and all later news waits behind that.
        # So gather the new neighbours' tables first, and send what follows from them ahead of the data.
        if wait := neighbor.link.settling_time:
            self._settling.append(neighbor)
            self._settled.start_at(min(self._settled.deadline, self._context.clock.now + wait))

    def _end_settling(self) -> None:
        settled, self._settling = self._settling, []
        for neighbor in settled:
            self.cost_changed(neighbor)

    def remove_neighbor(self, neighbor: Neighbor) -> None:
        self._neighbors.remove(neighbor)
        if neighbor in self._settling:
            self._settling.remove(neighbor)
        for prefix, destination in self.destinations.items():
            destination.wanted.pop(neighbor, None)
            if neighbor in destination.offers:
                self._drop_offer(prefix, destination, neighbor)

    def _drop_offer(self, prefix: Prefix, destination: Destination, neighbor: Neighbor) -> None:
        destination.offers.pop(neighbor, None)
        if neighbor in destination.successors:
            destination.successors.remove(neighbor)
        neighbor.asked.pop(prefix, None)
        neighbor.arq.outbox.cancel_request(prefix)
        self._touch(prefix)

    def cost_changed(self, neighbor: Neighbor) -> None:
        for prefix, destination in self.destinations.items():
            if neighbor in destination.offers:
                self._touch(prefix)

    def learn(self, neighbor: Neighbor, update: Update) -> None:
        operation, prefix, sequence, cost = update
        destination = self.destinations.get(prefix)
        if destination is None:
            if operation is not Operation.ADD:
                return
            if len(self.destinations) - len(self.own) >= self._settings.max_routes:
                self._context.drop("too_many_routes")
                return
            destination = self.destinations[prefix] = Destination()
        match operation:
            case Operation.ADD:
                destination.offers[neighbor] = Distance(sequence, cost)
            case Operation.WITHDRAW:
                self._drop_offer(prefix, destination, neighbor)
            case Operation.REQUEST:
                destination.wanted[neighbor] = sequence
            case _:
                assert_never(operation)
        self._touch(prefix)

    def _touch(self, prefix: Prefix) -> None:
        if not self._stale:
            self._context.note("heard")
            self._schedule()
        self._stale[prefix] = None

    def compute(self) -> None:
        if not self._stale:
            return
        stale, self._stale = self._stale, {}
        self._context.note("spf", kind="distance-vector")
        for prefix in stale:
            self._choose(prefix, self.destinations[prefix])
        for neighbor in self._neighbors:
            if neighbor.arq.outbox:
                neighbor.link.wake()

    def _choose(self, prefix: Prefix, destination: Destination) -> None:
        costs = {}
        if prefix in self.own:
            destination.successors = []
            distance: Distance | None = Distance(self._own_sequence(destination), self.own[prefix])
        else:
            for neighbor, offer in destination.offers.items():
                cost = offer.cost + neighbor.cost
                if cost <= self._highest_cost and neighbor not in self._settling:
                    costs[neighbor] = cost
            distance = self._select(destination, costs)
        destination.set_distance(distance)
        if distance is None:
            destination.lost_at = self._context.clock.now
            if not self._sweep.running:
                self._sweep.start(_REMEMBERED_FOR)
        self._context.fib.set(prefix, [neighbor.next_hop for neighbor in destination.successors])
        route = Update(Operation.ADD, prefix, *distance) if distance else None
        for neighbor in self._neighbors:  # split horizon, with poisoned reverse
            neighbor.arq.outbox.announce(prefix, None if neighbor in destination.successors else route)
        if self._loop_free:
            self._request(prefix, destination, costs)

    @staticmethod
    def _own_sequence(destination: Destination) -> int:
        """An origin has no next hop to loop through, so it takes whichever number is asked of it."""
        sequence = destination.feasible.sequence if destination.feasible else 0
        for wanted in destination.wanted.values():
            if is_newer(wanted, sequence):
                sequence = wanted
        return sequence

    def _is_eligible(self, destination: Destination, neighbor: Neighbor) -> bool:
        return (
            not self._loop_free
            or (neighbor in destination.successors and destination.rises < _MOST_RISES)
            or destination.offers[neighbor].beats(destination.feasible)
        )

    def _select(self, destination: Destination, costs: dict[Neighbor, int]) -> Distance | None:
        eligible = [neighbor for neighbor in costs if self._is_eligible(destination, neighbor)]
        if not eligible:
            destination.successors = []
            return None
        lowest = min(costs[neighbor] for neighbor in eligible)
        best = sorted((n for n in eligible if costs[n] == lowest), key=lambda neighbor: neighbor.next_hop)
        destination.successors = best[: self._settings.max_paths]
        # The oldest number, so that our distance is worse than that of every next hop.
        oldest = destination.offers[best[0]].sequence
        for neighbor in destination.successors:
            if is_newer(oldest, destination.offers[neighbor].sequence):
                oldest = destination.offers[neighbor].sequence
        return Distance(oldest, lowest)

    def _request(self, prefix: Prefix, destination: Destination, costs: dict[Neighbor, int]) -> None:
        """Ask for a newer sequence number where only the lack of one keeps a best route from use."""
        distance, feasible = destination.distance, destination.feasible
        for neighbor, cost in costs.items():
            as_good = distance is None or cost <= distance.cost
            if feasible and as_good and not self._is_eligible(destination, neighbor):
                same_will_do = destination.offers[neighbor].cost < feasible.cost
                self._ask(neighbor, prefix, (feasible.sequence + (not same_will_do)) % _SEQUENCES)
        if distance is None:
            return
        for requester, wanted in list(destination.wanted.items()):
            if not is_newer(wanted, distance.sequence):
                del destination.wanted[requester]
                continue
            for neighbor in destination.successors:
                if is_newer(wanted, destination.offers[neighbor].sequence):
                    self._ask(neighbor, prefix, wanted)

    @staticmethod
    def _ask(neighbor: Neighbor, prefix: Prefix, sequence: int) -> None:
        if prefix not in neighbor.asked or is_newer(sequence, neighbor.asked[prefix]):
            neighbor.asked[prefix] = sequence
            neighbor.arq.outbox.request(prefix, sequence)

    def _forget_lost(self) -> None:
        long_ago = self._context.clock.now - _REMEMBERED_FOR
        for prefix, destination in list(self.destinations.items()):
            if destination.distance or prefix in self._stale:
                continue
            still_announced = any(prefix in neighbor.arq.outbox.told for neighbor in self._neighbors)
            if destination.lost_at > long_ago or still_announced:
                self._sweep.start(_REMEMBERED_FOR)
            elif not destination.offers:
                del self.destinations[prefix]
            elif self._loop_free and destination.feasible:  # our requests went unanswered
                destination.feasible = None
                self._touch(prefix)
