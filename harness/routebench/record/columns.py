"""The columns of runs.csv and events.csv. They are public: add at the end, never rename or remove.

analysis/metrics.py says how each metric is measured.
"""

PAIR_METRICS = ("pairs_hit", "lost_pair_s", "pairs_cut_off")

RUN_KEYS = ("run", "scenario", "protocol", "impl", "backend", "seed")  # the swept keys follow these
RUN_RESULTS = (
    "status",
    "reason",
    "stabilization_s",
    "instability_count",
    "cumulative_instability_s",
    "instability_pct",
    "outage_count",
    "outage_s",
    "loop_s",
    "route_changes",
    "control_packets",
    "control_bytes",
    "cpu_s",
    "memory_mb",
    "setup_s",
    "teardown_s",
    "wall_s",
    "adjacency_s",
    "adjacency_losses",
    "spf_runs",
    "offered_packets",
    "delivered_packets",
    "lost_packets",
    "traffic_gap_s",
    "probe_outage_s",
    "family",
    "profile",
    "duration_s",
    "speedup",
    "warnings",
    *PAIR_METRICS,
    "first_correct_s",
    "tries",
    "clock",
)
_NOT_MEASURED = (
    "clock",
    "status",
    "reason",
    "family",
    "profile",
    "duration_s",
    "speedup",
    "warnings",
    "tries",
)
RUN_METRICS = tuple(column for column in RUN_RESULTS if column not in _NOT_MEASURED)

EVENT_KEYS = ("run", "at_s", "event", "target")
EVENT_METRICS = (
    "convergence_s",
    "outage_s",
    "loop_s",
    "detection_s",
    "propagation_s",
    "computation_s",
    "installation_s",
    "probe_outage_s",
    *PAIR_METRICS,
)
EVENT_COLUMNS = (*EVENT_KEYS, *EVENT_METRICS, "why_empty")

# A survey's failures.csv: `rank`, the keys, the metrics, the swept keys, the places and `n`.
FAILURE_KEYS = ("target", "event", "protocol", "impl")
FAILURE_METRICS = ("convergence_s", "outage_s", "loop_s", "lost_pair_s", "pairs_hit", "pairs_cut_off")
FAILURE_PLACES = ("status", "reason", "kind", "links", "routers", "run", "at_s")
# Where the routers keep repairs: shares of the destinations behind a link, and why the rest have none.
PROTECTION_SHARES = ("protected", "by_equal_cost", "by_lfa", "by_uturn", "by_tunnel")
PROTECTION = (*PROTECTION_SHARES, "why_unprotected")
TRIAL_COLUMNS = (*FAILURE_KEYS, "seed", *FAILURE_PLACES, *EVENT_METRICS)  # the swept keys follow these
