"""What the judge must know of each protocol: how long it may take, and which paths its costs give.

A protocol without a row here is given its hold time for each wait, and its paths are not checked.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from routebench.model.implementations import BUILTIN
from routebench.model.plan import Plan, RouterPlan
from routebench.model.protocols import PROTOCOLS
from routerd import sections
from routerd.core.config import InterfaceConfig
from routerd.core.interface import Interface
from routerd.dopt.interface import link_cost
from routerd.eigrp.metric import interface_vector
from routerd.ospf.routing.settings import PARAMETERS as SPF_PARAMETERS

_LEAST_PACE_S = 0.1  # for a machine's own delays
_RIP_HOPS = 16
_RIP_TRIGGER_S = 5.0  # RFC 2453 3.10.1, which FRR and BIRD keep to whatever the settings say
_BIRD_PACE_S = 6.0  # likewise MinLSInterval, and then BIRD's tick
_MOST_PATHS = 64  # of the built-in OSPF; FRR and BIRD take no fewer
_PICOSECONDS_A_COST = 1e7  # EIGRP's cost is a delay in tens of microseconds


class Timers(NamedTuple):
    """The longest that each step may take, in seconds."""

    hold: float  # to notice a silent fault
    forming: float  # to form an adjacency
    pace: float  # between hearing news and acting on it
    spread: float  # for news to cross the lab


class Speaker(NamedTuple):
    """One interface of one router."""

    router: RouterPlan
    interface: InterfaceConfig
    settings: Any  # of the protocol, as they hold there


def _rip_timers(speaker: Speaker) -> tuple[float, float, float]:
    settings = speaker.settings
    update = 1.5 * settings.update
    pace = settings.triggered_max if settings.triggered_updates else update
    spread = _RIP_HOPS * pace + update + settings.hold_down
    if speaker.router.impl != BUILTIN:
        pace = max(pace, min(_RIP_TRIGGER_S, update))
    return update, pace, spread


def _ospf_timers(speaker: Speaker) -> tuple[float, float, float]:
    settings, network = speaker.settings, speaker.interface.network
    election = {"point-to-point": 0.0, "broadcast": settings.wait, "nbma": settings.wait + settings.poll}
    spf = settings.spf
    waits = (spf.parameter(name) for name in SPF_PARAMETERS[spf.schedule] if name != "rapid_runs")
    pace = settings.lsa_throttle.start + max(settings.lsa_throttle.max, *waits, 0.0) + spf.repairs_kept
    forming = 2 * settings.hello + election[network] + settings.retransmit
    spread = 3 * pace + settings.retransmit
    if speaker.router.impl == "bird":
        return (
            forming + _BIRD_PACE_S,
            max(pace, _BIRD_PACE_S),
            max(spread, _BIRD_PACE_S + settings.retransmit),
        )
    return forming, pace, spread


def _hello_timers(speaker: Speaker) -> tuple[float, float, float]:
    """Of a protocol that passes news on at once."""
    return 2 * speaker.settings.hello + 1, 0.0, speaker.settings.hello


def _isis_timers(speaker: Speaker) -> tuple[float, float, float]:
    settings = speaker.settings
    pace = settings.lsp_interval + settings.spf_interval
    return 4 * settings.hello + settings.csnp_interval, pace, 3 * pace + settings.psnp_interval


def _bgp_timers(speaker: Speaker) -> tuple[float, float, float]:
    pace = speaker.settings.advertisement_interval + 1
    return speaker.settings.connect_retry + 1, pace, 8 * pace


def _babel_timers(speaker: Speaker) -> tuple[float, float, float]:
    settings = speaker.settings
    return 4 * settings.hello, settings.update_interval(), 2 * settings.update_interval()


def _ospf_metric(speaker: Speaker) -> float | None:
    optimized = getattr(speaker.settings, "multipath", "equal") != "equal"
    return None if optimized else speaker.settings.cost(speaker.interface)


def _eigrp_metric(speaker: Speaker) -> float | None:
    settings = speaker.settings
    if settings.k2 or settings.k5 or not settings.k3 or settings.variance > 1 or settings.stub:
        return None
    interface = Interface(0, speaker.interface, True, 0, ())
    return interface_vector(interface, settings).delay / _PICOSECONDS_A_COST


def _dopt_metric(speaker: Speaker) -> float | None:
    return None if speaker.settings.loss_weight else link_cost(speaker.interface, speaker.settings)


def _plain_metric(speaker: Speaker) -> float | None:
    return speaker.interface.cost or 1


def _max_paths(speaker: Speaker) -> int:
    """Nothing is known of a described daemon's."""
    return 1 if speaker.router.description else int(getattr(speaker.settings, "max_paths", _MOST_PATHS))


class Facts(NamedTuple):
    timers: Callable[[Speaker], tuple[float, float, float]] | None = None  # all but `hold`
    # What leaving by the interface adds to a path. None where no sum of costs decides between paths.
    metric: Callable[[Speaker], float | None] = lambda speaker: None
    # How many equal-cost paths it must use. dopt may pass over one that is not feasible.
    max_paths: Callable[[Speaker], int] = lambda speaker: 1


FACTS = {
    "rip": Facts(_rip_timers, _plain_metric, _max_paths),
    "ospf": Facts(_ospf_timers, _ospf_metric, _max_paths),
    "eigrp": Facts(_hello_timers, _eigrp_metric, _max_paths),
    "dopt": Facts(_hello_timers, _dopt_metric),
    "isis": Facts(_isis_timers, _plain_metric, _max_paths),
    "bgp": Facts(_bgp_timers, _plain_metric, _max_paths),
    "babel": Facts(_babel_timers),
}


def facts_of(plan: Plan) -> Facts:
    return FACTS.get(plan.protocol, Facts())


def speakers(plan: Plan) -> dict[tuple[str, str], Speaker]:
    """By router and interface name, `lo` among them."""
    found, known = {}, {}
    for router in plan.routers:
        config = router.config
        for interface in config.interfaces:
            key = repr((config.settings, interface.settings))  # reading is slow, and most are alike
            if key not in known:
                known[key] = sections.read_settings(config, config.protocol, interface)
            found[router.name, interface.name] = Speaker(router, interface, known[key])
    return found


def tolerated_delay(plan: Plan, speaker: Speaker) -> float:
    """A step in a link's delay that is too short to pass for a silence."""
    config = speaker.router.config
    if sections.is_switched_on(config, "bfd", speaker.interface):
        return float(sections.read_settings(config, "bfd", speaker.interface).interval)
    return float(getattr(speaker.settings, PROTOCOLS[plan.protocol].hold_setting)) / 4


def _timers_of(plan: Plan, speaker: Speaker) -> Timers:
    config, own = speaker.router.config, facts_of(plan).timers
    hold = getattr(speaker.settings, PROTOCOLS[plan.protocol].hold_setting)
    forming, pace, spread = own(speaker) if own else (hold, plan.quiet_window, hold)
    if sections.is_switched_on(config, "dampening", speaker.interface):
        forming += sections.read_settings(config, "dampening", speaker.interface).max_suppress
    return Timers(hold, forming, pace, spread)


def longest_timers(plan: Plan, every: Iterable[Speaker], flight_s: float) -> Timers:
    """`flight_s` is how long a packet may take to cross the lab."""
    distinct = {(id(each.settings), each.interface.network, each.router.impl): each for each in every}
    timers = list(map(partial(_timers_of, plan), distinct.values()))
    hold, forming, pace, spread = map(max, zip(*timers, strict=True))
    slack = _LEAST_PACE_S + 2 * flight_s
    return Timers(hold, forming + 4 * slack, pace + slack, spread + 4 * slack)
