"""isisd: every router in one level-2 area."""

from collections.abc import Iterator

from routebench.model.settings.isis import Settings, largest_lsp
from routebench.routers.frr.script import Script, block
from routerd.core.config import InterfaceConfig

_ROUTER = "router isis routing"
_AREA = "49.0001"  # 49 marks a private address


def write(script: Script) -> None:
    script.record_areas_and_tags()
    router = ["is-type level-2-only", "metric-style wide", "log-adjacency-changes", *_timers(script)]
    script.add(block(_ROUTER, [*router, *_externals(script)]))
    # The address makes it originate an LSP. In one commit with the timers it would come first, and the next
    # LSP would wait for the default interval of 30 s.
    script.release += block(_ROUTER, [f"net {_AREA}.{_system_id(script)}.00"])
    # It takes an interface's settings only once the interface is in the protocol.
    for interface in script.config.interfaces:
        header = f"interface {interface.name}"
        metric = f"isis metric {interface.cost or (0 if interface.name == 'lo' else 1)}"
        script.cost[interface.name] = block(header, [metric])
        script.release += block(header, [f"{script.ip} {_ROUTER}", metric, *_interface(script, interface)])


def _system_id(script: Script) -> str:
    """The router ID's digits, as operators write it: 10.255.0.1 is 0102.5500.0001."""
    digits = "".join(f"{part:03}" for part in script.config.router_id.to_bytes(4))
    return ".".join(digits[start : start + 4] for start in (0, 4, 8))


def _timers(script: Script) -> Iterator[str]:
    settings: Settings = script.settings("isis")
    if settings.lsp_mtu > (most := largest_lsp(port.mtu for port in script.router.ports)):
        script.refuse("isis.lsp_mtu", "leaves out a link that its LSPs do not fit", f"use {most} or less")
    yield f"lsp-mtu {settings.lsp_mtu}"
    yield (
        f"lsp-timers gen-interval {script.nearest('isis.lsp_interval', settings.lsp_interval, 1, 120)} "
        f"refresh-interval {script.nearest('isis.lsp_refresh', settings.lsp_refresh, 1, 65235)} "
        f"max-lifetime {script.nearest('isis.lsp_lifetime', settings.lsp_lifetime, 350, 65535)}"
    )
    if settings.spf_interval:
        yield f"spf-interval {script.nearest('isis.spf_interval', settings.spf_interval, 1, 120)}"
    else:  # spf-interval stops at 1 s, but RFC 8405's back-off can be all zeros
        yield "spf-delay-ietf init-delay 0 short-delay 0 long-delay 0 holddown 0 time-to-learn 0"


def _externals(script: Script) -> Iterator[str]:
    family, externals = script.config.family, script.config.externals
    specific = (external for external in externals if external.prefix.length)
    yield from script.redistribute(specific, f"redistribute {family} static level-2")
    for default in (external for external in externals if not external.prefix.length):
        metric = script.external_metric(default)
        yield f"default-information originate {family} level-2 always metric {metric}"


def _interface(script: Script, interface: InterfaceConfig) -> Iterator[str]:
    if interface not in script.speakers:
        yield "isis passive"
        return
    settings: Settings = script.settings("isis", interface)
    if interface.network == "point-to-point":
        yield "isis network point-to-point"
    else:
        yield f"isis priority {interface.priority}"
    hello = script.nearest("isis.hello", settings.hello, 1, 600)
    yield f"isis hello-interval {hello}"
    yield f"isis hello-multiplier {script.nearest('isis.hold', settings.hold / hello, 2, 100, ' hellos')}"
    if not settings.hello_padding:
        yield "no isis hello padding"
    yield f"isis csnp-interval {script.nearest('isis.csnp_interval', settings.csnp_interval, 1, 600)}"
    yield f"isis psnp-interval {script.nearest('isis.psnp_interval', settings.psnp_interval, 1, 120)}"
    if profile := script.bfd_profile(interface):
        yield "isis bfd"
        yield f"isis bfd profile {profile}"
