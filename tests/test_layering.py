"""Packages import one way, and map their files. routerd needs no library, and engines no I/O or clock."""

import ast
import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
ROUTERD = ROOT / "router_image" / "routerd"
HARNESS = ROOT / "harness" / "routebench"
PURE_MODULES = """
    __future__ abc array bisect codecs collections contextlib dataclasses datetime difflib enum functools
    hashlib heapq hmac importlib ipaddress itertools json math operator random re struct tomllib
    types typing zlib
"""
# Each may import only those before it.
ORDER = """
    errors arguments record model analysis routers kernel backends run survey
    report live decode mininet api doctor cli pytest_plugin __main__
"""
KERNEL_ORDER = "sys network observe traffic"


def imports(paths):
    found = []
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found += [(path.name, alias.name) for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                found += [
                    (path.name, f"{node.module}.{alias.name}") for alias in node.names if not node.level
                ]
    assert found
    return found


def outside(found, allowed):
    return [(file, module) for file, module in found if module.split(".")[0] not in allowed]


def test_routerd_needs_only_the_standard_library():
    assert not outside(imports(ROUTERD.rglob("*.py")), {"routerd", *sys.stdlib_module_names})


def test_engines_import_no_io():
    found = imports(
        path for path in ROUTERD.rglob("*.py") if "linux" not in path.parts and path.stem != "__main__"
    )
    assert not outside(found, {"routerd", *PURE_MODULES.split()})
    assert not [each for each in found if each[1].startswith("routerd.linux")]


def files_of(part):
    return sorted(part.rglob("*.py")) if part.is_dir() else [part.with_suffix(".py")]


def named_in(path):
    """Modules of the harness that a file imports, or names in a string as `import_module` takes them."""
    text = path.read_text(encoding="utf-8")
    imported = (
        [module for _, module in imports([path])] if re.search(r"^\s*(from|import) ", text, re.M) else []
    )
    return imported + re.findall(r'import_module\(f?"(routebench\.[\w.]+)', text)


def upward_imports(folder, package, order):
    return [
        (str(path.relative_to(folder)), module)
        for place, part in enumerate(order)
        for path in files_of(folder / part)
        for module in named_in(path)
        if any(f"{module}.".startswith(f"{package}.{later}.") for later in order[place + 1 :])
    ]


def test_no_package_imports_one_below_it():
    parts = {path.stem for path in HARNESS.iterdir() if path.suffix == ".py" or any(path.glob("*.py"))}
    assert parts - {"__init__"} == set(ORDER.split())
    assert not upward_imports(HARNESS, "routebench", ORDER.split())
    assert not upward_imports(HARNESS / "kernel", "routebench.kernel", KERNEL_ORDER.split())
    assert upward_imports(HARNESS, "routebench", ORDER.split()[::-1])  # the check can fail


def test_the_harness_shares_only_the_system_layer_of_the_daemon():
    shared = [each for each in imports(HARNESS.rglob("*.py")) if each[1].startswith("routerd.linux")]
    assert shared
    assert not [each for each in shared if not each[1].startswith("routerd.linux.sys.")]


def test_the_core_imports_no_engine_and_the_system_layer_no_daemon():
    for folder, allowed in (("core", ("core",)), ("linux/sys", ("core", "linux.sys"))):
        ours = [each for each in imports((ROUTERD / folder).rglob("*.py")) if each[1].startswith("routerd.")]
        assert not [each for each in ours if not each[1].removeprefix("routerd.").startswith(allowed)]


@pytest.mark.parametrize(
    "opening",
    sorted([*HARNESS.rglob("__init__.py"), *ROUTERD.rglob("__init__.py")]),
    ids=lambda path: str(path.parent.relative_to(ROOT)),
)
def test_each_package_maps_its_files(opening):
    named = set(re.findall(r"\b\w+\.py\b", ast.get_docstring(ast.parse(opening.read_text(encoding="utf-8")))))
    files = {path.name for path in opening.parent.glob("*.py")} - {"__init__.py", "__main__.py"}
    assert not files - named
