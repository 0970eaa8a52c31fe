"""BFD on a kernel."""
