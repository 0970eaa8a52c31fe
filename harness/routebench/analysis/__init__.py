"""From a timeline to metrics, and from metrics to statistics. Pure functions."""
