"""For Mininet's users. `Router` and `from_topo` are public; docs/mininet.md has examples.

node.py      `Router`: routerd as a node class, for a script of one's own
topo.py      `from_topo`: a `Topo` as a routebench topology
__main__.py  the same for a file that `mn --custom` takes
"""

from routebench.backends.mininet import import_mininet

import_mininet()

from routebench.mininet.node import Router  # noqa: E402
from routebench.mininet.topo import from_topo  # noqa: E402

__all__ = ["Router", "from_topo"]
