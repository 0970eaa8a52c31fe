"""System calls and netlink requests."""
