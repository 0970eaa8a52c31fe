"""The simulator's closed form for a full queue, against a queue that is played out packet by packet."""

import heapq
from random import Random
from statistics import mean

import pytest

from routebench.backends.sim.arrivals import Arrivals, chance_of_room, evenness_of_streams, idle_gaps
from tests.traffic.overload import in_the_simulator, overloaded

LENGTH, SPAN = 30, 3000  # the link sends one packet in a unit of time


def share_of_time_with_room(arrivals):
    work = last = full = 0.0
    for time in arrivals:
        full += min(max(work - (LENGTH - 1), 0.0), time - last) if time > SPAN / 10 else 0.0
        work, last = max(work - (time - last), 0.0), time
        work += work <= LENGTH - 1
    return 1 - full / (SPAN * 0.9)


def even(rate, rng):
    rate *= 1 + rng.uniform(0.002, 0.004)  # in step with nothing
    phase = rng.random()
    return [(number + phase) / rate for number in range(int(rate * SPAN))]


def poisson(rate, rng):
    return sorted(rng.uniform(0, SPAN) for _ in range(int(rate * SPAN)))


def one_even(rate, rng):
    return even(rate, rng), [Arrivals(rate, 1)]


def one_poisson(rate, rng):
    return poisson(rate, rng), [Arrivals(rate, 0)]


def after_a_lossy_link(rate, rng):
    return [time for time in even(rate / 0.6, rng) if rng.random() < 0.6], [Arrivals(rate, 0.6)]


def half_of_16_streams(rate, rng):
    taken = rng.sample(range(16), 8)
    times = [time for number, time in enumerate(even(2 * rate, rng)) if number % 16 in taken]
    return times, [Arrivals(rate, evenness_of_streams(8, 16))]


def a_flood_and_a_trickle(rate, rng):
    rates = (0.97 * rate, 0.03 * rate)
    return heapq.merge(*(even(each, rng) for each in rates)), [Arrivals(each, 1) for each in rates]


def three_even(rate, rng):
    rates = (0.3 * rate, 0.33 * rate, 0.37 * rate)
    return heapq.merge(*(even(each, rng) for each in rates)), [Arrivals(each, 1) for each in rates]


def even_and_poisson(rate, rng):
    times = heapq.merge(even(rate / 2, rng), poisson(rate / 2, rng))
    return times, [Arrivals(rate / 2, 1), Arrivals(rate / 2, 0)]


MIXES = [after_a_lossy_link, half_of_16_streams, a_flood_and_a_trickle, three_even, even_and_poisson]


@pytest.mark.parametrize("overload", [1.2, 1.5, 2, 4])
@pytest.mark.parametrize("mix", [one_even, one_poisson, *MIXES])
def test_the_chance_of_room_is_that_of_a_real_queue(mix, overload):
    draws = [mix(overload, Random(seed)) for seed in range(4)]
    played = mean(share_of_time_with_room(times) for times, _ in draws)
    tolerance = 0.01 if mix not in MIXES else 0.05 if overload >= 1.5 else 0.11  # as docs/backends.md states
    assert chance_of_room(overload, idle_gaps(draws[0][1])) == pytest.approx(played, abs=tolerance)


@pytest.mark.parametrize(("pattern", "loss"), [("even", 7 / 8), ("poisson", 3 / 4)])
def test_a_simulated_link_at_four_times_its_rate(pattern, loss):
    scenario = overloaded(4, pattern, seconds=150, period=0.1)
    assert in_the_simulator(scenario) == pytest.approx(loss, abs=0.035)
