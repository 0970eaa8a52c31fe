"""`make image`: builds routerd's image unless it is there, and prints its name."""

import sys

from routebench.backends.docker.engine import connected
from routebench.backends.docker.image import ensure_image
from routebench.errors import RoutebenchError

try:
    with connected() as client:
        print(ensure_image(client))
except RoutebenchError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)
