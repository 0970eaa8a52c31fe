"""The shapes of BIRD's configuration language."""

from collections.abc import Iterable


def block(header: str, items: Iterable[str]) -> str:
    body = "".join(f"{item};\n" for item in items)
    return f"{header} {{\n{body}}}"


def switch(value: object) -> str:
    return "yes" if value else "no"


def for_connected(interface: str, action: str) -> str:
    """A filter's statement, for the prefix of one of the router's own interfaces."""
    return f'if source = RTS_DEVICE && ifname = "{interface}" then {action}'
