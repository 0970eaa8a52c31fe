"""Watches the routers."""
