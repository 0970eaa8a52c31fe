"""Link State IDs for the LSAs that carry one prefix each: summaries and externals."""

from collections.abc import Iterator
from itertools import chain, count
from zlib import crc32

from routerd.core.address import Prefix
from routerd.ospf.database import Store
from routerd.ospf.lsa_body import ExternalBody, SummaryBody
from routerd.ospf.origination import Originator


def _possible_ids(prefix: Prefix) -> Iterator[int]:
    if len(prefix.network) == 16:
        # Derived from the prefix, so it is the same after a restart (RFC 5187 3.1).
        return (number & 0xFFFFFFFF for number in count(crc32(prefix.network + bytes([prefix.length]))))
    first = int.from_bytes(prefix.network)
    last = first | (1 << 32 - prefix.length) - 1
    return chain([first], range(last, first, -1))  # RFC 2328 E: host bits tell equal addresses apart


class PrefixLsas:
    """This router's summary or external LSAs, of one type in one store."""

    def __init__(self, originator: Originator, store: Store, ls_type: int) -> None:
        self._originator = originator
        self._store = store
        self._type = ls_type
        self._ids: dict[Prefix, int] = {}
        self._bodies: dict[int, SummaryBody | ExternalBody] = {}
        self._covered: dict[Prefix, SummaryBody | ExternalBody] = {}  # longer prefixes hold all their IDs

    def announce(self, body: SummaryBody | ExternalBody) -> None:
        prefix = body.prefix
        ls_id = self._ids.get(prefix)
        if ls_id is None:
            ls_id = self._choose_id(prefix)
        if ls_id is None:
            self._covered[prefix] = body
            return
        displaced = self._bodies.get(ls_id)
        self._ids[prefix], self._bodies[ls_id] = ls_id, body
        self._originator.want(self._store, self._type, ls_id, body)
        if displaced and displaced.prefix != prefix:
            del self._ids[displaced.prefix]
            self.announce(displaced)

    def _choose_id(self, prefix: Prefix) -> int | None:
        """A free Link State ID, or else that of a shorter prefix, which has more to choose from."""
        free = (each for each in _possible_ids(prefix) if each not in self._bodies)
        taken = (each for each in _possible_ids(prefix) if self._bodies[each].prefix.length < prefix.length)
        return next(chain(free, taken), None)

    def withdraw(self, prefix: Prefix) -> None:
        self._covered.pop(prefix, None)
        ls_id = self._ids.pop(prefix, None)
        if ls_id is None:
            return
        del self._bodies[ls_id]
        self._originator.want(self._store, self._type, ls_id, None)
        covered, self._covered = self._covered, {}
        for body in covered.values():
            self.announce(body)
