"""Carries out plans, and stores what they leave.

sweep.py     a list of plans into one result folder
folder.py    that folder: which runs it is for, and which are finished
workers.py   runs on this machine; cluster.py, on a dask cluster
execute.py   one plan into one run folder
load.py      how many labs fit side by side, and how long a sweep will take; cost.py, its CPU time
machine.py   what a figure was measured on; source.py, by which code; conditions.py, with which timers
"""
