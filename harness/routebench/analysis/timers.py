"""How long each step of a convergence may take. model/protocol_facts.py names the steps."""

from routebench.record.reader import Record

_OWN_PACE_S = 1.0


def timers_of(header: Record) -> dict[str, float] | None:
    """None for an older timeline. Of a lab with its own configuration little but the hold time is known."""
    timers: dict[str, float] | None = header.get("timers")
    if timers or not (hold := header.get("hold_s")):
        return timers
    forming = max(hold, header.get("forming_s", 0.0))
    return {"hold": hold, "forming": forming, "pace": _OWN_PACE_S, "spread": hold}
