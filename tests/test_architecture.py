"""Imports point one way, and each heavy library stays in its own layer."""

import ast

import pytest

from tests.support import ROOT

LAYERS = [
    "arrays",
    "clock",
    "fourier",
    "mesh",
    "problem",
    "model",
    "nlp",
    "solvers",
    "search",
    "analysis",
    "pipeline",
    "output",
    "sweeps",
    "branches",
]
LAYERS += ["outcomes", "api", "cli"]
HOMES = {
    "sympy": "model",
    "yaml": "problem",
    "openpyxl": "problem",
    "matplotlib": "output",
    "click": "cli",
    "casadi": "solvers",
    "qdldl": "solvers",
    "feral": "solvers",
    "highspy": "solvers",
    "distributed": "sweeps",
}
MODULES = [path for path in (ROOT / "fipscli").rglob("*.py") if path.parent.name != "fipscli" or path.stem in LAYERS]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports(layer):
    paths = [path for path in MODULES if path.relative_to(ROOT / "fipscli").parts[0].removesuffix(".py") == layer]
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            assert not (isinstance(node, ast.Name) and node.id in ("eval", "exec")), path
            names = (
                [node.module]
                if isinstance(node, ast.ImportFrom)
                else [a.name for a in node.names]
                if isinstance(node, ast.Import)
                else []
            )
            for top, inner, *_ in (f"{name}.arrays".split(".") for name in names):
                assert HOMES.get(top, layer) == layer, f"{path} imports {top}"
                assert top != "fipscli" or LAYERS.index(inner) <= LAYERS.index(layer), f"{path} imports {inner}"
                assert layer != "cli" or top not in ("numpy", "scipy"), f"{path} holds numerics"
