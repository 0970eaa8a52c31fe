"""Why an event's figure is empty: the words that begin `why_empty` in events.csv."""

NEVER = "never"  # forwarding was still wrong when the protocol's timers had run out
UNFINISHED = "unfinished"  # the next event or the end came too soon
MIXED = "not attributable"  # it cannot be told from another event's, or from chance


def kind_of_empty(why_empty: object) -> str:
    """Of `convergence_s`. An older folder gives no reason, and its empty figures all mean never."""
    kind = str(why_empty).partition(":")[0]
    return kind if kind in (UNFINISHED, MIXED) else NEVER
