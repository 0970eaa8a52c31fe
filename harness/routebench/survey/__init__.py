"""Every failure of a network in turn, ranked by its harm. docs/survey.md describes it.

failures.py  what is to fail: links, routers, groups and pairs of those
waits.py     how long to leave for each step, from the timers
labs.py      the plans: each is one lab that suffers several failures in turn
restored.py  whether a lab was back in its first state when a failure came
protection.py  what the routers said of each link's repairs
conduct.py   runs the labs, and a fresh one for each failure that could not be measured
ranking.py   trials.csv and failures.csv
"""
