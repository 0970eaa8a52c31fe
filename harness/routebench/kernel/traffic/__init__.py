"""Flows and probes."""
