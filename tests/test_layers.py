"""Imports run one way, as docs/architecture.md says."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "jaxrsmv"
# Modules that are not listed are the base, 0.
LAYERS = {"model": 1, "theory": 2, "pdca": 2, "search": 2, "proof": 3, "functional": 4, "arguments": 5, "compiling": 5}
LAYERS |= {
    "host": 6,
    "exact": 6,
    "data": 7,
    "storage": 5,
    "storage.loading": 9,
    "backtesting": 8,
    "calibration": 8,
    "estimator": 8,
    "plots": 9,
    "cli": 10,
}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (name if (name := f"{node.module}.{one.name}") in MODULES else node.module for one in node.names)


def layer(module):
    return LAYERS.get(module.removeprefix("jaxrsmv."), LAYERS.get(module.split(".")[1], 0))


def test_no_module_imports_from_a_higher_layer_or_in_a_circle():
    inner = MODULES.keys() - {"jaxrsmv", "jaxrsmv.__main__"}
    graph = {module: inner.intersection(imports(module)) for module in inner}
    assert not [(module, used) for module in graph for used in graph[module] if layer(used) > layer(module)]
    assert len(list(TopologicalSorter(graph).static_order())) == len(inner)


def test_the_pure_layers_use_no_pandas():
    pure = [module for module in MODULES if "." in module and layer(module) <= LAYERS["functional"]]
    assert pure and not [module for module in pure if "pandas" in imports(module)]
