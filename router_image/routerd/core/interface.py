"""An interface as an engine sees it."""

from dataclasses import dataclass, field

from routerd.core.address import Address, InterfaceAddress
from routerd.core.config import InterfaceConfig


@dataclass(frozen=True, slots=True)
class Interface:
    index: int
    config: InterfaceConfig
    up: bool  # enabled, with carrier, and with a source address
    mtu: int
    addresses: tuple[InterfaceAddress, ...]  # of the router's family; no link-local, no 127.0.0.1 or ::1
    link_local: Address | None = None
    loopback: bool = False
    speaks: bool = field(init=False)  # whether routing packets flow here

    def __post_init__(self) -> None:
        object.__setattr__(self, "speaks", self.up and not self.loopback and not self.config.passive)

    @property
    def name(self) -> str:
        return self.config.name

    @property
    def source(self) -> Address:
        """The address that routing packets come from."""
        return self.link_local or self.addresses[0].address
