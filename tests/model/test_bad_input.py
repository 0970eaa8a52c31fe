"""Each refusal names the line that holds the fault, and the fix."""

import gzip

import pytest

from routebench.errors import InputError
from routebench.model import limits
from routebench.model.planner import plan_runs
from routebench.model.scenario import load_scenario
from tests.model.helpers import refusal, write

HEAD = "topology: line3\nduration: 60s\n"
PAIR = "duration: 60s\ntopology:\n  routers: [a, b, c]\n  links:\n    - {ends: [a, c]}\n"
EVENTS = HEAD + "events:\n  - {at: 1s, link: [r1, r2], do: down}\n"

# The fault is on the line that ends with `#!`.
FAULTS = [
    (HEAD + "protocl: rip #!", "did you mean 'protocol'?"),
    (HEAD + "protocol: [rip, ospff] #!", "did you mean 'ospf'?"),
    (HEAD + "protocol: [rip, rip] #!", "named twice"),
    (HEAD + "duration: 10s #!", "duplicate key 'duration', first on line 2"),
    (HEAD + "format: 2 #!\nnew_key: 1", "upgrade routebench"),
    (HEAD + "protocol: dopt\nfamily: ipv4 #!", "use family: ipv6"),
    (HEAD + "protocol: eigrp\nimpl: frr #!", "set family: ipv4"),
    (HEAD + "impl: bird\nspeedup: 5 #!", "real time only"),
    (HEAD + "routers:\n  r4: {start: 1s} #!", "unknown router 'r4'"),
    (HEAD + "routers:\n  r1:\n    start: 60s #!", "raise duration"),
    (HEAD + "routers:\n  r1:\n    externals: [10.9.0.0/16] #!", "not ipv6"),
    (HEAD + "link_defaults:\n  loss: 110% #!", "over 100%"),
    (HEAD + "link_defaults:\n  loss: 0.1 #!", "write it like 20%"),
    (HEAD + "link_defaults:\n  rate: 10MB #!", "may mean bytes"),
    (HEAD + "link_defaults:\n  rate: 0 #!", "out of range"),
    (HEAD + "link_defaults:\n  delay: 1ms\n  jitter: 2ms #!", "lower jitter"),
    (HEAD + "link_defaults:\n  mtu: 1000 #!", "1280"),
    (HEAD + "link_defaults:\n  queue: {unit: bytes, length: 100} #!", "no full packet"),
    (HEAD + "settings:\n  ospf:\n    helo: 1s #!", "did you mean 'hello'?"),
    (HEAD + "settings:\n  opsf: {} #!", "did you mean 'ospf'?"),
    (HEAD + "settings:\n  rip:\n    update: 5 #!", "has no unit"),
    (
        HEAD + "settings: {ospf: {dead: 9s, hello: 1s}}\nrouters:\n  r2: {settings: {ospf: {dead: 1s}}} #!",
        "longer",
    ),
    (HEAD + "traffic:\n  - {from: r1, to: r1, rate: 1M} #!", "two different routers"),
    (HEAD + "traffic:\n  - {from: r1, to: r2} #!", "'rate' is missing"),
    (HEAD + "traffic:\n  - {from: r1, to: r2, rate: 1M, size: 1501} #!", "size: 1500 or less"),
    (HEAD + "probes:\n  - {from: r1, to: r2, stop: 61s} #!", "raise duration"),
    (HEAD + "expect:\n  convergence: '< 1' #!", "did you mean 'convergence_s'?"),
    (HEAD + "expect:\n  status: good #!", "one of ok"),
    (HEAD + "expect:\n  loop_s: > 1 #!", "put quotes round"),
    (HEAD + "sweep:\n  link_defaults.loss:\n    - 0%\n    - 120% #!", "over 100%"),
    (HEAD + "sweep:\n  link_defaults.los: [0%] #!", "did you mean 'loss'?"),
    (HEAD + "sweep:\n  status: {a: {seed: 1}} #!", "rename the axis"),
    (HEAD + "sweep:\n  seed: [1]\n  x: {a: {seed: 2}} #!", "both set seed"),
    (HEAD + "settings:\n\tospf: {} #!", "a tab indents"),
    (HEAD + "settings:\n\u00a0\u00a0ospf: {} #!", "type a plain space"),
    (HEAD + "seed: !!python/name:os.getpid '' #!", "tag is not read"),
    (HEAD + "--- #!\nseed: 2", "second document"),
    ("duration: 5s\ntopology: mesh42 #!", "did you mean 'mesh24'?"),
    ("duration: 5s\ntopology: nets/a.yaml #!", "relative to the scenario file"),
    ("duration: 5s\ntopology: ring2 #!", "3 routers or more"),
    ("duration: 5s\ntopology:\n  generate: random\n  routers: 4\n  links: 7 #!", "3 to 6 links"),
    ("duration: 5s\ntopology:\n  routers:\n    - a\n    - a #!", "duplicate router 'a'"),
    ("topology: line3 #!\nprotocol: rip", "add a line like 'duration: 60s'"),
    ("topology: line3\nduration: 60 #!", "has no unit"),
    (PAIR + "    - {ends: [a, d]} #!", "unknown router 'd'"),
    (PAIR + "    - {ends: [a, a]} #!", "named twice"),
    (PAIR + "    - {ends: [a]} #!", "like [r1, r2]"),
    (PAIR + "    - {ends: [a, b], loss: {c: 1%}} #!", "not an end of this link"),
    (PAIR + "    - {ends: [a, b], settings: {c: {ospf: {}}}} #!", "not an end of this link"),
    (PAIR + "    - {ends: [a, b, c], network: point-to-point} #!", "broadcast or nbma"),
    (PAIR + "    - {ends: [a, b], cost: 16} #!\n    - {ends: [a, b], cost: 2}\nprotocol: rip", "1 to 15"),
    (PAIR + "    - {ends: [a, b], settings: {ospf: {refresh: 9s}}} #!", "set it on the router"),
    (
        PAIR + "    - {ends: [a, b], settings: {b: {ospf: {hello: 1}}}} #!\n"
        "    - {ends: [a, b], settings: {ospf: {hello: 2s}}}",
        "has no unit",
    ),
    (EVENTS + "  - {at: 61s, link: [r1, r2], do: up} #!", "raise duration"),
    (EVENTS + "  - {at: 60s, link: [r1, r2], do: up} #!", "raise duration"),
    (EVENTS + "  - {at: 2s, link: [r1, r3], do: up} #!", "no link has just the ends r1, r3"),
    (EVENTS + "  - {at: 2s, link: [r1, r2], do: fail} #!", "write router: r1"),
    (EVENTS + "  - {at: 2s, link: [r1, r2], do: set} #!", "add one of rate"),
    (EVENTS + "  - {at: 2s, link: [r1, r2], do: up, loss: 1%} #!", "goes with 'do: set'"),
    (EVENTS + "  - {at: 2s, link: [r1, r2], do: up, until: 9s} #!", "add 'every'"),
    (EVENTS + "  - {at: 2s, link: [r1, r2], do: set, cost: 16} #!\nprotocol: rip", "1 to 15"),
    (EVENTS + "  - {at: 2s, router: r1, do: recover} #!", "put a 'fail' before it"),
    (EVENTS + "  - {at: 2s, router: r1, do: fail, every: 5s} #!", "cannot fail at 7s"),
    (EVENTS + "  - {at: 2s, router: r1, do: stop} #!\nrouters: {r1: {start: 3s}}", "only starts at 3s"),
]


@pytest.mark.parametrize(("text", "fix"), FAULTS, ids=[fix for _, fix in FAULTS])
def test_a_fault_is_refused_at_its_line(tmp_path, text, fix):
    path = write(tmp_path, text)
    message = refusal(path)
    assert message.startswith(f"{path}:{text[: text.index('#!')].count(chr(10)) + 1}: ")
    assert fix in message


def test_a_fault_in_a_topology_file_names_that_file(tmp_path):
    inner = write(tmp_path, "routers: [a, b]\nlinks:\n  - {ends: [a, b], settings: {rip: {x: 1}}}", "t.yaml")
    assert refusal(write(tmp_path, "topology: t.yaml\nduration: 5s")).startswith(f"{inner}:3: ")


@pytest.mark.parametrize(
    ("override", "fix"),
    [
        ("settings.ospf.hello=1", "has no unit"),
        ("link_default.loss=1%", "did you mean 'link_defaults'?"),
        ("events.5.at=1s", "a list of 1"),
        ("duration.x=1", "set duration as a whole"),
        ("topology.links.0.loss=200%", "over 100%"),
        ("protocol=[rip", "not valid YAML"),
        ("seed", "dotted.key=value"),
    ],
)
def test_a_bad_override_names_its_flag(tmp_path, override, fix):
    message = refusal(write(tmp_path, EVENTS), override)
    assert message.startswith(f"--set {override.partition('=')[0]}: ")
    assert fix in message


@pytest.mark.parametrize(
    ("options", "start"),
    [
        ({"impls": ["builtin", "frr"], "protocols": ["ospf", "dopt"]}, "--impl: impl: frr has no dopt"),
        ({"impls": ["bird"], "backend": "sim"}, "--impl: impl: bird needs a kernel"),
        ({"speedup": 2, "backend": "sim"}, "--speedup: "),
        ({"speedup": float("nan")}, "--speedup: "),
        ({"repeat": 0}, "--repeat: "),
        ({"protocols": ["egp"]}, "--protocol: "),
        ({"backend": "netn"}, "--backend: "),
    ],
)
def test_a_bad_option_names_its_flag(options, start):
    assert refusal("line2", **options).startswith(start)


@pytest.mark.parametrize(
    "keys",
    [
        '[{secret: "hunter2}]',
        "[{secret: *hunter2}]",
        "[{secret: !hunter2 }]",
        "[{secret: !hunter2!x y}]",
        "[{secret: @hunter2}]",
        "[{secret:hunter2}]",
        "[{secret: x,hunter2}]",
        "[{secret: x,hunter2,hunter2}]",
        "[{secret: [hunter2]}]",
        "[{algorithm: md5 secret:hunter2, secret: x}]",
        "[{id: {secret: hunter2}, secret: x}]",
        "[{algorithm: simple, secret: hunter2hunter2}]",
        "[hunter2]",
    ],
)
def test_no_error_shows_a_secret(tmp_path, keys):
    head = HEAD + "family: ipv4\n"
    assert "hunter2" not in refusal(write(tmp_path, head + f"settings:\n  ospf:\n    keys: {keys}\n"))
    assert "hunter2" not in refusal(write(tmp_path, head), f"settings.ospf.keys={keys}")


def _alias_bomb():
    return "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


OVER_THE_LIMIT = {
    "aliases spelled out": _alias_bomb(),
    "no finished anchor": "a: &a [*a]",
    "nested more than": "a: " + "[" * 100_000,
    "nested more than 32": "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(40)),
    "limit of 1 MB": HEAD + "#" * limits.YAML_BYTES,
    "1 to 2,000": "topology: line999999999\nduration: 1s",
    "limit of 2,000": "topology: grid2000x2000\nduration: 1s",
    "0 to 10,000": "topology: {generate: random, routers: 2000, links: 99999}\nduration: 1s",
    ":10002: more links": "links:\n" + "- {ends: [a, b]} # ends: c\n" * (limits.LINKS + 1) + "[never parsed",
    "more events": HEAD + "events: [{at: 0s, every: 1ms, router: all, do: restart}]",
    "more flows": "topology: ring99\nduration: 1s\nprobes: [{from: all, to: all}]",
    "100,000 externals": HEAD + "router_defaults: {externals: 50001}",
    "20,000 runs": HEAD + "sweep:\n" + "".join(f"  settings.x.k{n}: [1, 2, 3, 4]\n" for n in range(20)),
    "more runs": HEAD + "repeat: 20000\nprotocol: [rip, ospf]",
    "limit of 5,000 for a lab": HEAD
    + f"events: [{'{at: 1s, router: r1, do: restart},' * 100}]\nsweep: {{seed: {list(range(5001))}}}",
    "limit of 333 for a lab": f"topology: ring500\nduration: 1s\nsweep: {{seed: {list(range(1500))}}}",
}


@pytest.mark.parametrize("cause", OVER_THE_LIMIT)
def test_input_over_a_limit_is_refused(tmp_path, cause):
    assert cause in refusal(write(tmp_path, OVER_THE_LIMIT[cause]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"- a\n", "does not hold keys"),
        (b"a: 1\n\x00\x01", ":2: a control character"),
        ("routers:\n  - São Paulo".encode("cp1252"), ":2: the text is not valid UTF-8"),
        (f"```yaml\n{HEAD}```".encode(), ":1: a Markdown code fence"),
        (b'\n// note\n{"routers": ["a"]}', ":2: this kind of comment"),
        (gzip.compress(HEAD.encode(), mtime=0), "unpack it"),
        (b'a: "\\ud800"', "escapes"),
    ],
)
def test_a_file_that_is_not_a_scenario_names_the_cause(tmp_path, content, cause):
    assert cause in refusal(write(tmp_path, content))


def test_a_folder_or_missing_file_is_refused(tmp_path):
    assert "is a folder" in refusal(tmp_path)
    assert "there is no file" in refusal(tmp_path / "absent.yaml")


WHOLE = {
    "format": 1,
    "name": "x",
    "topology": {
        "routers": {"a": {"externals": [{"prefix": "fd99::/64"}], "router_id": 7}, "b": {"impl": "builtin"}},
        "links": [{"ends": ["a", "b"], "loss": {"a": "1%"}, "settings": {"a": {"ospf": {"hello": "1s"}}}}],
        "link_defaults": {"queue": {"length": 5}, "area": 1},
    },
    "protocol": ["ospf"],
    "duration": "9s",
    "settings": {"ospf": {"dead": "50s"}},
    "routers": {"last": {"start": "1s"}},
    "traffic": [{"from": "a", "to": ["b"], "rate": "1M"}],
    "events": [{"at": "2s", "link": ["a", "b"], "do": "set", "rate": "1M", "every": "1s"}],
    "sweep": {"seed": [1], "x": {"y": {"profile": "fast"}}},
    "expect": {"loop_s": ["< 1"]},
}


def _with_one_value_replaced(data, wrong):
    for key in data if isinstance(data, dict) else range(len(data)):
        inner = _with_one_value_replaced(data[key], wrong) if isinstance(data[key], dict | list) else ()
        for value in (wrong, *inner):
            changed = data.copy()
            changed[key] = value
            yield changed


@pytest.mark.parametrize("wrong", [None, True, -1, 1e400, "", "x", [], [[]], [None], {}, {"a": 1}, {"": {}}])
def test_a_value_of_any_wrong_type_is_an_input_error(wrong):
    assert plan_runs(load_scenario(WHOLE))
    refused = 0
    for changed in _with_one_value_replaced(WHOLE, wrong):
        try:
            plan_runs(load_scenario(changed))
        except InputError:
            refused += 1
    assert refused > 15
