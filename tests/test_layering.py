"""routerd imports no harness and no library; engines import no I/O and no clock."""

import ast
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ROUTERD = ROOT / "router_image" / "routerd"
PURE_MODULES = {
    *(
        "__future__",
        "abc",
        "array",
        "bisect",
        "codecs",
        "collections",
        "contextlib",
        "dataclasses",
        "datetime",
        "difflib",
    ),
    *(
        "enum",
        "functools",
        "hashlib",
        "heapq",
        "hmac",
        "importlib",
        "ipaddress",
        "itertools",
        "math",
        "operator",
    ),
    *("random", "re", "struct", "types", "typing", "zlib"),
}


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
    assert not outside(found, {"routerd", *PURE_MODULES})
    assert not [each for each in found if each[1].startswith("routerd.linux")]


def test_the_model_depends_on_nothing_that_runs_a_lab():
    later = tuple(f"routebench.{name}" for name in ("backends", "routers", "run", "report", "cli"))
    found = imports((ROOT / "harness" / "routebench" / "model").rglob("*.py"))
    assert not [each for each in found if each[1].startswith(later)]
