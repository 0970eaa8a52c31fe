"""Labs in a row, with something killed in most of them: `python -m tests.soak`.

__main__    the command: deals the faults, counts, and gives the verdict
trial       one lab through the real run path, and its fault
answer      the scenario, and the numbers that it must give
sandbox     namespaces of the soak's own, in which whatever is left is a lab's
"""
