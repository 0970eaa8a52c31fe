"""dopt on a kernel."""
