"""The columns of runs.csv and events.csv. They are public: add at the end, never rename or remove."""

RUN_KEYS = ("run", "scenario", "protocol", "impl", "backend", "seed")  # the swept keys follow these
RUN_METRICS = (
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
)
RUN_RESULTS = ("status", "reason", *RUN_METRICS, "family", "profile", "duration_s", "speedup", "warnings")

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
)
