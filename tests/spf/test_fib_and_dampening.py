import itertools
from dataclasses import replace
from math import log2
from random import Random

import pytest

from routerd.core import dampening, fib
from routerd.core.address import Prefix
from routerd.core.config import InterfaceConfig, RouterConfig
from routerd.core.engine import Context
from routerd.core.interface import Interface
from routerd.core.messages import NextHop
from routerd.core.settings import SettingError

LINK, OTHER, LOOPBACK = map(Prefix.parse, ("10.0.0.0/24", "10.0.1.0/24", "10.255.0.1/32"))
LEFT, RIGHT = NextHop(2, b"\x0a\0\0\1"), NextHop(3, b"\x0a\0\0\2")


def filled(**settings):
    table = fib.Fib(fib.Settings(**settings))
    for prefix in (LINK, OTHER, LOOPBACK):
        table.set(prefix, [LEFT])
    return table, [change.prefix for change in table.take_changes()]


@pytest.mark.parametrize(("update", "unchanged"), [("incremental", {}), ("rewrite", {LOOPBACK: (LEFT,)})])
def test_a_rewrite_writes_the_unchanged_routes_too(update, unchanged):
    table, _ = filled(update=update)
    table.set(LINK, [RIGHT, LEFT, RIGHT])
    table.set(OTHER, [])
    assert dict(table.take_changes()) == {LINK: (LEFT, RIGHT), OTHER: ()} | unchanged
    table.set(LINK, [LEFT, RIGHT])
    table.set(OTHER, [])
    assert table.take_changes() == []


@pytest.mark.parametrize(("on", "order"), [(True, [LOOPBACK, LINK, OTHER]), (False, [LINK, OTHER, LOOPBACK])])
def test_loopbacks_first(on, order):
    assert filled(loopbacks_first=on)[1] == order


def presented(downs, **settings):
    """(time, up) as the engines are told, for an interface that goes down for 0.1 s at each of `downs`."""
    context = Context(RouterConfig(1, "ospf", ()), Random(0), fib.Fib(fib.Settings()), None)
    clock, told = context.clock, []
    dampener = dampening.Dampener(
        context, dampening.Settings(**settings), lambda i: told.append((clock.now, i.up))
    )
    interface = Interface(2, InterfaceConfig("eth0"), True, 1500, ())
    dampener.interface_changed(interface)
    for time, up in [*((down + lag, bool(lag)) for down in downs for lag in (0, 0.1)), (1000, True)]:
        while clock.next_deadline() <= time:
            clock.now = clock.next_deadline()
            clock.expire()
        clock.now = time
        dampener.interface_changed(replace(interface, up=up))
    return [now for before, now in itertools.pairwise(told) if before[1] != now[1]]


def test_the_third_flap_is_held_until_the_penalty_has_decayed_to_reuse():
    penalty = 1000 * (1 + 2 ** (-1 / 5) + 2 ** (-2 / 5))
    *before, (released, up) = presented([1, 2, 3])
    assert before == [(1, False), (1.1, True), (2, False), (2.1, True), (3, False)]
    assert up and released == pytest.approx(3 + 5 * log2(penalty / 1000))


def test_flaps_a_half_life_apart_are_never_held():
    assert len(presented(range(0, 100, 5))) == 40


def test_no_interface_is_held_longer_than_max_suppress_after_its_last_flap():
    assert presented([fifth / 5 for fifth in range(101)])[-1] == (pytest.approx(40), True)


@pytest.mark.parametrize("settings", [{"reuse": 2000}, {"max_suppress": 5.0}])
def test_dampening_that_could_never_work_is_refused(settings):
    with pytest.raises(SettingError):
        dampening.Settings(**settings)
