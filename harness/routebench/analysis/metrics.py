"""The table of metrics. The replay, the statistics, `compare` and the report take their lists from it.

record/columns.py places each one in the CSV files, and docs/metrics.md defines it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from routebench.analysis.convergence import EventOutcome
    from routebench.analysis.replay import Replay

# Raise it with any change that can give the same timeline another figure. A run without one has revision 1.
METRICS_REVISION = 2

Figure = float | None  # None for a value that was never reached, or was not measured


@dataclass(frozen=True)
class Metric:
    column: str
    of_run: Callable[[Replay], Figure] | None = None
    of_event: Callable[[EventOutcome], Figure] | None = None
    title: str | None = None  # on the report's page
    heading: str | None = None  # in the printed table
    printed: Literal["always", "if measured", "if above 0"] = "always"
    # An empty value means "longer than the run", and ranks above every other. Leaving it out would flatter
    # the protocol that fails most often.
    never_is_worst: bool = False
    smallest_change: float | None = None  # `compare` passes over a smaller one, and without this over any
    is_cost: bool = False  # `compare` reports a change, but not as a regression


_TIMING_NOISE_S = 0.005
_TABLE = (
    Metric(
        "stabilization_s",
        lambda run: run.activities.stabilization_s,
        title="Stabilization",
        heading="stabilization",
        never_is_worst=True,
        smallest_change=_TIMING_NOISE_S,
    ),
    Metric("instability_count", lambda run: run.activities.instability_count),
    Metric(
        "cumulative_instability_s",
        lambda run: run.activities.cumulative_s,
        title="Cumulative instability",
        heading="instability",
        never_is_worst=True,
        smallest_change=_TIMING_NOISE_S,
    ),
    Metric(
        "instability_pct",
        lambda run: run.percent_of_duration(run.activities.cumulative_s),
        never_is_worst=True,
    ),
    Metric(
        "convergence_s",
        of_event=lambda event: event.convergence_s,
        never_is_worst=True,
        smallest_change=_TIMING_NOISE_S,
    ),
    Metric("outage_count", lambda run: run.once_correct(run.losses.outage_count), smallest_change=0.5),
    Metric(
        "outage_s",
        lambda run: run.once_correct(run.losses.outage_s),
        lambda event: event.outage_s,
        title="Outage",
        heading="outage",
        smallest_change=_TIMING_NOISE_S,
    ),
    Metric(
        "loop_s",
        lambda run: run.losses.loop_s,
        lambda event: event.loop_s,
        title="Loops",
        heading="loops",
        smallest_change=_TIMING_NOISE_S,
    ),
    Metric(
        "probe_outage_s",
        lambda run: run.once_correct(run.packets.worst_gap_s(probe=True)),
        lambda event: event.probe_outage_s,
        title="Probe outage",
        heading="probe outage",
        printed="if measured",
        smallest_change=_TIMING_NOISE_S,
    ),
    Metric("traffic_gap_s", lambda run: run.once_correct(run.packets.worst_gap_s(probe=False))),
    Metric("offered_packets", lambda run: run.packets.data_packets("offered")),
    Metric("delivered_packets", lambda run: run.packets.data_packets("delivered")),
    Metric(
        "lost_packets",
        lambda run: run.packets.lost_packets,
        title="Data packets lost",
        heading="data lost",
        printed="if measured",
    ),
    Metric("route_changes", lambda run: run.route_changes),
    Metric(
        "control_packets",
        lambda run: run.usage.sampled_total("control_packets"),
        title="Routing packets",
        heading="packets",
        smallest_change=10,
        is_cost=True,
    ),
    Metric(
        "control_bytes",
        lambda run: run.usage.sampled_total("control_bytes"),
        title="Routing bytes",
        smallest_change=1000,
        is_cost=True,
    ),
    Metric("cpu_s", lambda run: run.usage.cpu_s, title="CPU", smallest_change=0.05, is_cost=True),
    Metric(
        "memory_mb",
        lambda run: run.usage.memory_mb,
        title="Memory a router",
        smallest_change=0.5,
        is_cost=True,
    ),
    Metric("adjacency_s", lambda run: run.usage.adjacency_s(run.last_start)),
    Metric("adjacency_losses", lambda run: run.usage.adjacency_losses),
    Metric("spf_runs", lambda run: run.usage.spf_runs),
    Metric("detection_s", of_event=lambda event: event.detection_s),
    Metric("propagation_s", of_event=lambda event: event.propagation_s),
    Metric("computation_s", of_event=lambda event: event.computation_s),
    Metric("installation_s", of_event=lambda event: event.installation_s),
    Metric(
        "pairs_hit",
        lambda run: run.once_correct(run.losses.pairs_hit),
        lambda event: event.pairs_hit,
        title="Pairs hit",
        smallest_change=0.5,
    ),
    Metric(
        "lost_pair_s",
        lambda run: run.once_correct(run.losses.lost_pair_s),
        lambda event: event.lost_pair_s,
        title="Lost pair-seconds",
        smallest_change=_TIMING_NOISE_S,
    ),
    Metric(
        "pairs_cut_off",
        lambda run: run.losses.pairs_cut_off,
        lambda event: event.pairs_cut_off,
        heading="pairs cut off",
        printed="if above 0",
        smallest_change=0.5,
    ),
    Metric("first_correct_s", lambda run: run.activities.first_correct, never_is_worst=True),
    # These are not in the timeline: run/execute.py times them.
    Metric("setup_s"),
    Metric("teardown_s"),
    Metric("wall_s"),
)

METRICS = {metric.column: metric for metric in _TABLE}
NEVER_IS_WORST = tuple(metric.column for metric in _TABLE if metric.never_is_worst)
TITLES = {metric.column: metric.title for metric in _TABLE if metric.title}
