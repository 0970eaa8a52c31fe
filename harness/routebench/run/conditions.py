"""A plan's timers and losses, for its manifest."""

from collections.abc import Iterator

from routebench.model.plan import LinkEvent, Plan
from routebench.model.protocols import PROTOCOLS
from routebench.record.conditions import Conditions
from routerd import sections

# Settings of any protocol that make a router wait for a timer that was already running.
_PERIODS = (
    "hello",
    "update",
    "keepalive",
    "retransmit",
    "lsp_interval",
    "connect_retry",
    "advertisement_interval",
)
# For a lab whose files do not say. These are BGP's, the slowest in common use.
_UNKNOWN_PERIOD_S, _UNKNOWN_HOLD_S = 60.0, 180.0


def _timers(plan: Plan) -> Iterator[tuple[float, float]]:
    """The period and the hold time of each interface, of those that differ."""
    seen = set()
    for router in plan.routers:
        if router.own and router.own.hold_s:
            yield router.own.period_s, router.own.hold_s
        config = router.config
        for interface in config.interfaces:
            if (written := repr((config.protocol, config.settings, interface.settings))) not in seen:
                seen.add(written)
                settings = sections.read_settings(config, config.protocol, interface)
                period = max(float(getattr(settings, name, 0) or 0) for name in _PERIODS)
                yield period, float(getattr(settings, PROTOCOLS[config.protocol].hold_setting))


def _loss(plan: Plan) -> float:
    impairments = [port.egress for port in plan.port.values()]
    impairments += [
        new for event in plan.events if isinstance(event, LinkEvent) for new in event.egress.values()
    ]
    offered = sum(flow.rate * (flow.size + 14) / flow.size for flow in plan.flows)  # with Ethernet's header
    if any(each.rate is not None and each.rate <= offered for each in impairments):
        return 1.0
    return max((each.loss for each in impairments if each.loss < 1), default=0.0)


def conditions_of(plan: Plan) -> Conditions:
    periods, holds = zip(*(list(_timers(plan)) or [(_UNKNOWN_PERIOD_S, _UNKNOWN_HOLD_S)]), strict=True)
    last_start_s = max(router.start for router in plan.routers)
    return Conditions(_loss(plan), max(periods), max(holds), last_start_s)
