"""Imports run one way, as docs/architecture.md says."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "jaxrsmv"
# From the bottom up. What is not listed is the base. Packages that share a layer import nothing from each other.
ORDER = [
    ("storage",),
    ("report",),
    ("results",),
    ("model",),
    ("theory", "pdca", "search"),
    ("bounds",),
    ("engine",),
    ("functional",),
    ("arguments", "compiling"),
    ("runtime", "exact", "conflicts", "host"),
    ("proving", "figures"),
    ("sharpe",),
    ("calls", "data", "trading"),
    ("backtesting", "mandates", "explaining"),
    ("calibration", "estimator"),
    ("plots",),
    ("cli",),
]
LAYERS = {package: layer for layer, packages in enumerate(ORDER, 1) for package in packages}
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


def package(module):
    return module.split(".")[1]


def test_imports_run_one_way():
    inner = MODULES.keys() - {"jaxrsmv", "jaxrsmv.__main__"}
    graph = {module: inner.intersection(imports(module)) for module in inner}
    pairs = {(package(module), package(used)) for module in graph for used in graph[module]}
    assert ("calls", "runtime") in pairs and ("proving", "exact") in pairs
    assert not [(user, used) for user, used in pairs if user != used and LAYERS.get(used, -1) >= LAYERS.get(user, 0)]
    assert len(list(TopologicalSorter(graph).static_order())) == len(inner)


def test_the_pure_layers_use_no_pandas_and_results_no_jax():
    used = {module: {name.split(".")[0] for name in imports(module)} for module in MODULES if "." in module}
    pure = [module for module in used if LAYERS["model"] <= LAYERS.get(package(module), 0) <= LAYERS["functional"]]
    plain = [module for module in used if package(module) in ("storage", "report", "results")]
    assert pure and not [module for module in pure if "pandas" in used[module]]
    assert plain and not [module for module in plain if "jax" in used[module]]
