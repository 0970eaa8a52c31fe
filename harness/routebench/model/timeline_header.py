"""What a timeline's first record says of the plan: all that the analysis knows of the lab."""

from typing import Any

from routebench.model.plan import LinkEvent, Plan


def _is_noisy(plan: Plan) -> bool:
    """Whether routes may change with no event to cause it."""
    impairments = [port.egress for port in plan.port.values()]
    impairments += [
        new for event in plan.events if isinstance(event, LinkEvent) for new in event.egress.values()
    ]
    offered = sum(flow.rate * (flow.size + 14) / flow.size for flow in plan.flows)
    return any(0 < each.loss < 1 or (each.rate is not None and each.rate <= offered) for each in impairments)


def timeline_header(plan: Plan, disorder_s: float = 0.0) -> dict[str, Any]:
    """`disorder_s` is how late a record may be written, in scenario seconds."""
    return {
        "duration": plan.duration,
        "quiet_window": plan.quiet_window,
        "disorder_s": disorder_s,
        "noisy": _is_noisy(plan),
        "routers": {router.name: str(router.loopback) for router in plan.routers},
        "starts": {router.name: router.start for router in plan.routers},
        "links": [
            {"label": link.label, "ends": {port.router: port.name for port in link.ports}}
            for link in plan.links
        ],
        "flows": [
            {"from": flow.source, "to": flow.target, "size": flow.size, "interval": flow.interval}
            | {"start": flow.start, "stop": flow.stop, "probe": flow.probe}
            for flow in plan.flows
        ],
    }
