import textwrap

import pytest

from routebench.errors import InputError
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario


def plans(*overrides, options=None, **keys):
    scenario = load_scenario({"topology": "line3", "duration": "60s", **keys}, overrides)
    return plan_runs(scenario, **(options or {}))


def plan(*overrides, **keys):
    [only] = plans(*overrides, **keys)
    return only


def plan_of(source):
    [only] = plan_runs(load_scenario(source))
    return only


def write(folder, text, name="s.yaml"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else textwrap.dedent(text).lstrip("\n").encode())
    return path


def refusal(source, *overrides, **options):
    with pytest.raises(InputError) as caught:
        plan_runs(load_scenario(source, overrides), **options)
    return str(caught.value)


def names(plan):
    return [router.name for router in plan.routers]


def ends(plan):
    return [[port.router for port in link.ports] for link in plan.links]
