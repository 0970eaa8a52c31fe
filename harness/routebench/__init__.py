"""routebench: when this network is hurt in this way, how long is routing wrong?"""

__version__ = "1.0.0"
