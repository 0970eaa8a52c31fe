"""Flows and probes.

flows.py     starts the senders and the receiver, and writes what they saw into the timeline
pacing.py    how closely the traffic must keep time
sender.py    the process that sends the stations' packets
receiver.py  the process that finds the gaps in them
"""
