"""What every engine shares. Nothing here does I/O or reads a clock.

engine.py     the interface of an engine, and the `Context` that it works in
messages.py   what passes between the engines and their driver: packets, route changes, notes
timers.py     a router's clock and its timers
fib.py        the forwarding table that an engine wants, and the changes that lead to it
interface.py  an interface as an engine sees it
dampening.py  holds down an interface that flaps
address.py    addresses and prefixes, as wire bytes
keys.py       authentication keys with lifetimes
config.py     one router's configuration
settings.py   reads plain data into validated dataclasses
units.py      durations, rates and percentages as people write them
errors.py     the errors that the `routerd` command reports
table.py      the rows of `show` as a table of text
text.py       a file's text, in the encodings that people save it in
"""
