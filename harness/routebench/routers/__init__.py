"""What routes in a node: builtin, frr or bird."""
