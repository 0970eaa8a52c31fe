"""Topologies and scenarios, and the plans made from them. No I/O but reading files."""
