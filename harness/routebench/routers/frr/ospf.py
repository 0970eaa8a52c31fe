"""ospfd and ospf6d."""

from collections.abc import Iterator

from routebench.model.plan import Plan
from routebench.routers.frr.script import Script, block
from routebench.routers.peer.translation import dotted
from routerd.core.address import format_address
from routerd.core.config import InterfaceConfig
from routerd.core.keys import Key
from routerd.ospf.settings import AreaSettings, Settings

_NETWORK = {"point-to-point": "point-to-point", "broadcast": "broadcast", "nbma": "non-broadcast"}
_ALGORITHMS = ("md5", "simple")
_LONGEST_WAIT = 600_000


def write(script: Script) -> None:
    settings: Settings = script.settings("ospf")
    name = "ospf" if script.ipv4 else "ospf6"
    router = [f"{name} router-id {dotted(script.config.router_id)}", "log-adjacency-changes"]
    if script.ipv4:
        router += ["ospf abr-type standard", "capability opaque"]
    router += _throttles(script, settings)
    router += _graceful_restart(script, settings)
    attached = {interface.area for interface in script.config.interfaces}
    for area in settings.areas:
        if area.id in attached:
            router += _area(script, area)
    router += _externals(script)
    script.add(block(f"router {name}", router))

    prefix = f"{script.ip} {name}"
    for interface in script.config.interfaces:
        header = f"interface {interface.name}"
        script.cost[interface.name] = block(header, [f"{prefix} {line}" for line in _cost(script, interface)])
        script.add(script.cost[interface.name])
        script.add(block(header, [f"{prefix} {line}" for line in _interface(script, interface)]))
        script.release += block(header, [f"{prefix} area {dotted(interface.area)}"])
    if others := [*_virtual_links(script, settings), *_nbma_neighbors(script)]:
        script.release += block(f"router {name}", others)


def loses_loopbacks(plan: Plan) -> bool:
    """As a border router ospf6d 8.4 copies the LA bit into a summary, and it ignores summaries that have it.
    Other routers set that bit on their loopbacks (RFC 5340 4.4.3.9)."""
    own = [router for router in plan.routers if router.impl == "frr"]
    has_border = any(len({each.area for each in router.config.interfaces}) > 1 for router in own)
    return (
        (plan.protocol, plan.family) == ("ospf", "ipv6") and has_border and 1 < len(own) < len(plan.routers)
    )


def _throttles(script: Script, settings: Settings) -> Iterator[str]:
    def milliseconds(setting: str, value: float, longest: int = _LONGEST_WAIT) -> int:
        return script.nearest(f"ospf.{setting}", value, 0, longest, "ms")

    spf = settings.spf
    if spf.schedule == "immediate":
        yield "timers throttle spf 0 0 0"
    elif spf.schedule in ("hold", "exponential"):
        names = ("delay", "hold", "max_hold" if spf.schedule == "exponential" else "hold")
        yield "timers throttle spf " + " ".join(
            str(milliseconds(f"spf.{n}", spf.parameter(n))) for n in names
        )
    else:
        script.record("ospf.spf.schedule", "its own back-off: no delay, then a hold of 50ms growing to 5s")
    yield f"timers lsa min-arrival {milliseconds('min_ls_arrival', settings.min_ls_arrival)}"
    if not script.ipv4:
        if settings.lsa_throttle.max or settings.lsa_throttle.hold:
            script.record("ospf.lsa_throttle", "ospf6d originates each LSA at once")
        return
    yield f"timers throttle lsa all {milliseconds('lsa_throttle.hold', settings.lsa_throttle.hold, 5000)}"
    if settings.lsa_throttle.max != settings.lsa_throttle.hold:
        script.record("ospf.lsa_throttle.max", "its hold does not grow")
    yield f"ospf lsa-refresh {script.nearest('ospf.refresh', settings.refresh, 120, 1800)}"
    if settings.group_pacing:
        yield f"refresh timer {script.nearest('ospf.group_pacing', settings.group_pacing, 10, 1800)}"


def _graceful_restart(script: Script, settings: Settings) -> Iterator[str]:
    restart = settings.graceful_restart
    if restart.enabled:
        period = script.nearest("ospf.graceful_restart.period", restart.period, 1, 1800)
        script.prepare_restart = f"graceful-restart prepare {script.ip} ospf"
        yield f"graceful-restart grace-period {period}"
    if restart.helper:
        yield "graceful-restart helper enable"
        if not restart.strict_lsa_checking:
            lenient = "no graceful-restart helper strict-lsa-checking"
            yield lenient if script.ipv4 else "graceful-restart helper lsa-check-disable"


def _area(script: Script, area: AreaSettings) -> Iterator[str]:
    name = f"area {dotted(area.id)}"
    if area.stub:
        yield f"{name} stub" + (" no-summary" if area.type == "totally-stubby" else "")
        if script.ipv4:
            yield f"{name} default-cost {area.default_cost}"
        else:
            script.record("ospf.areas.default_cost", "ospf6d chooses the default route's cost itself")
    for each in area.ranges:
        cost = "" if each.cost is None else f" cost {each.cost}"
        yield f"{name} range {each.prefix}" + (cost if each.advertise else " not-advertise")


def _externals(script: Script) -> Iterator[str]:
    externals = script.config.externals
    yield from script.redistribute(external for external in externals if external.prefix.length)
    for default in (external for external in externals if not external.prefix.length):
        if default.forwarding or default.tag:
            problem = "announces a default route with no tag and no forwarding address"
            script.refuse("externals", problem, "remove them")
        metric = script.external_metric(default)
        yield f"default-information originate always metric {metric} metric-type {default.type}"


def _cost(script: Script, interface: InterfaceConfig) -> Iterator[str]:
    cost = script.settings("ospf", interface).cost(interface)
    if cost or not script.ipv4:  # ospfd gives a loopback 0 by itself
        yield f"cost {script.nearest('loopback_cost', cost, 1, 0xFFFF, '')}"


def _interface(script: Script, interface: InterfaceConfig) -> Iterator[str]:
    if interface.name == "lo":
        return
    if interface.passive:
        yield "passive"
        return
    settings: Settings = script.settings("ospf", interface)
    if interface.network == "nbma" and not script.ipv4:
        script.refuse("network", "has no NBMA in OSPFv3", "use network broadcast")
    yield f"network {_NETWORK[interface.network]}"
    yield f"priority {interface.priority}"
    if script.ipv4 and settings.hello < 1:
        yield _fast_hellos(script, settings)
        yield from _flooding_timers(script, settings)
    else:
        yield from _timers(script, settings)
    if settings.wait != settings.dead:
        script.record("ospf.wait", "it waits for the dead interval")
    if settings.ignore_mtu:
        yield "mtu-ignore"
    if settings.keys:
        yield "authentication" + ("" if settings.keys[0].algorithm == "simple" else " message-digest")
        yield from _keys(script, settings.keys)
    if profile := script.bfd_profile(interface):
        yield "bfd"
        yield f"bfd profile {profile}"


def _fast_hellos(script: Script, settings: Settings) -> str:
    if settings.dead > 1:
        script.refuse("ospf.dead", "sends sub-second hellos only with a dead interval of 1s", "set dead: 1s")
    script.nearest("ospf.dead", settings.dead, 1, 1)
    hellos = script.nearest("ospf.hello", 1 / settings.hello, 1, 10, " a second")
    return f"dead-interval minimal hello-multiplier {hellos}"


def _timers(script: Script, settings: Settings) -> Iterator[str]:
    hello, dead = script.ospf_timers(settings.hello, settings.dead)
    yield f"hello-interval {hello}"
    yield f"dead-interval {dead}"
    yield from _flooding_timers(script, settings)


def _flooding_timers(script: Script, settings: Settings) -> Iterator[str]:
    yield f"retransmit-interval {script.nearest('ospf.retransmit', settings.retransmit, 1, 0xFFFF)}"
    yield f"transmit-delay {script.nearest('ospf.transmit_delay', settings.transmit_delay, 1, 3600)}"


def _keys(script: Script, keys: tuple[Key, ...]) -> Iterator[str]:
    if keys[0].algorithm == "simple":
        if len(keys) > 1:
            script.refuse("ospf.keys", "takes one simple password", "keep one")
        yield f"authentication-key {script.secret('ospf.keys', keys[0])}"
        return
    for key in reversed(keys):  # it sends with the last, and routerd with the first
        if key.id == 0:
            script.refuse("ospf.keys", "has no key id 0", "use 1 to 255")
        yield f"message-digest-key {key.id} md5 {script.secret('ospf.keys', key, _ALGORITHMS)}"


def _virtual_links(script: Script, settings: Settings) -> Iterator[str]:
    for link in settings.virtual_links:
        if not script.ipv4:
            script.refuse("ospf.virtual_links", "has no virtual links in OSPFv3", "use family ipv4")
        name = f"area {dotted(link.area)} virtual-link {dotted(link.neighbor)}"
        yield f"{name} {' '.join(_timers(script, settings))}"
        if settings.keys:
            yield f"{name} authentication" + (
                "" if settings.keys[0].algorithm == "simple" else " message-digest"
            )
            yield from (f"{name} {line}" for line in _keys(script, settings.keys))


def _nbma_neighbors(script: Script) -> Iterator[str]:
    for interface in script.speakers:
        poll = script.ospf_poll(interface)
        for neighbor in interface.neighbors:
            yield f"neighbor {format_address(neighbor)} priority 1 poll-interval {poll}"
