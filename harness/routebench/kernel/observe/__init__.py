"""Watches the routers.

observer.py     route changes and the lab's events, in order, into the timeline
timestamper.py  the process that reads the clock as each netlink message arrives
tables.py       one kernel's forwarding table, replayed from its messages
samples.py      CPU, memory and control traffic
capture.py      writes the pcap files
"""
