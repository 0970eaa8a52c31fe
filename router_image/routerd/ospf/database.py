"""The link-state database: one `Store` for each link, each area, and the AS (RFC 2328 12.2, RFC 5250 3)."""

from collections.abc import Callable, Iterator

from routerd.core.engine import Row
from routerd.ospf.lsa import Lsa, LsaKey, Scope, dotted, scope_of


class Store:
    """The LSAs of one flooding scope. Read `lsas` freely; change it through the `Database`."""

    __slots__ = ("lsas", "owner", "scope")

    def __init__(self, scope: Scope, owner: int) -> None:
        self.scope = scope
        self.owner = owner  # the interface's index, the area's ID, or 0 for the AS
        self.lsas: dict[LsaKey, Lsa] = {}


# Told the instances that routes may be computed from, before and after: None for one absent or at MaxAge.
OnChange = Callable[[Store, Lsa | None, Lsa | None], object]


class Database:
    def __init__(self, version: int, on_change: OnChange) -> None:
        self._version = version
        self._on_change = on_change
        self._stores: dict[tuple[Scope, int], Store] = {}
        self._size = 0
        self.external = self.store("as", 0)

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[tuple[Store, Lsa]]:
        """Iterates over a copy, so the database may change meanwhile."""
        return iter([(store, lsa) for store in self._stores.values() for lsa in store.lsas.values()])

    def store(self, scope: Scope, owner: int) -> Store:
        """Always the same object for the same arguments."""
        store = self._stores.get((scope, owner))
        if store is None:
            store = self._stores[scope, owner] = Store(scope, owner)
        return store

    def store_for(self, ls_type: int, area: int, interface: int) -> Store | None:
        """Where an LSA of this type, met on this interface, belongs. None if the type must be refused."""
        scope = scope_of(self._version, ls_type)
        if scope == "as":
            return self.external
        return scope and self.store(scope, area if scope == "area" else interface)

    def install(self, store: Store, lsa: Lsa) -> bool:
        """RFC 2328 13.2. True if the contents changed, which a refresh does not."""
        old = store.lsas.get(lsa.key)
        store.lsas[lsa.key] = lsa
        if old is None:
            self._size += 1
        elif old.same_contents(lsa):
            return False
        before, after = _in_force(old), _in_force(lsa)
        if before is after:
            return False
        self._on_change(store, before, after)
        return True

    def remove(self, store: Store, key: LsaKey) -> None:
        old = store.lsas.pop(key, None)
        if old is not None:
            self._size -= 1
            if not old.flushed:
                self._on_change(store, old, None)

    def clear(self, store: Store) -> None:
        for key in list(store.lsas):
            self.remove(store, key)

    def show(self, now: float, interface_name: Callable[[int], str]) -> list[Row]:
        return [
            {
                "scope": scope,
                "area": dotted(owner) if scope == "area" else None,
                "interface": interface_name(owner) if scope == "link" else None,
                **lsa.describe(now),
            }
            for (scope, owner), store in sorted(self._stores.items())
            for _, lsa in sorted(store.lsas.items())
        ]


def _in_force(lsa: Lsa | None) -> Lsa | None:
    return None if lsa is None or lsa.flushed else lsa
