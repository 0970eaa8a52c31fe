"""What a run leaves, with its writers and its readers. docs/results.md describes the formats.

layout.py    the names of a result folder's files
timeline.py  writes a timeline; reader.py reads one back in time order
outcome.py   what a backend knows of a run beyond its timeline
statuses.py  whether a run's figures can be trusted
columns.py   the columns of runs.csv and events.csv
empties.py   why an event's figure is empty
conditions.py  what lets one seed's figures differ from another's
run.py       one run's folder, and its rows
tables.py    writes runs.csv and events.csv; results.py reads them into pandas
"""
