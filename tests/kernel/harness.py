"""A harness of its own, for tests that kill it or run it as another user. Needs only the standard library."""

import pickle
import sys
from pathlib import Path

from routebench.backends import netns

folder = Path(sys.argv[1])
plan = pickle.loads((folder / "plan.pickle").read_bytes())
netns.require(plan)
try:
    netns.execute(plan, folder, lambda t: (folder / "running").touch())
except KeyboardInterrupt:
    sys.exit(130)
