"""Imports run one way, those inside functions too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parent.parent
# These word a configuration or its filters as messages. The rest of `wire` is below the configuration.
WORDING = {
    f"daq_service.wire.{name}"
    for name in ("layouts", "learning", "first_learning", "inheritance", "reliance", "waxes")
}


def package_of(module):
    top, *rest = module.split(".")
    return "wording" if module in WORDING else rest[0] if top == "daq_service" and rest else top


def imports_by_package():
    graph = {}
    for path in (path for top in ("daq_service", "estimator_core") for path in (ROOT / top).rglob("*.py")):
        package = package_of(".".join(path.relative_to(ROOT).with_suffix("").parts))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [name for alias in node.names for name in (prefix[:-1], prefix + alias.name)]
                ours = [name for name in names if name.startswith(("daq_service.", "estimator_core"))]
                graph.setdefault(package, set()).update(set(map(package_of, ours)) - {package})
    return graph


def test_no_package_imports_one_that_imports_it():
    graph = imports_by_package()
    # A circle raises CycleError, which names it.
    order = list(TopologicalSorter(graph).static_order())
    layers = ["estimator_core", "config", "files", "sources", "processes", "commands"]
    assert [package for package in order if package in layers] == layers
    assert graph["estimator_core"] == set()
