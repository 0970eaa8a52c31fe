"""What the drivers of FRR and BIRD share.

translation.py  reads routerd's settings for another router, and accounts for each one
console.py      a router's command socket
daemon.py       the life of its processes, and the fleet
messages.py     notes from its log
"""
