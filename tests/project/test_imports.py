"""Imports point one way: down the list in docs/architecture.md, and never in a circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = [
    "ciss.__main__",
    "ciss.cli",
    "ciss.demo_song",
    "ciss.player",
    "ciss.catalogue",
    "ciss.mixing",
    "ciss.inspection",
    "ciss.encoder",
    "ciss.decoder",
    "ciss.modes",
    "ciss.restore",
    "ciss.separate",
    "ciss.model",
    "ciss.transform",
    "ciss.audio",
    "ciss.parallel",
    "ciss.interrupts",
    "ciss_bitstream",
    "ciss.jit",
    "ciss.arrays",
    "ciss.arguments",
    "ciss.errors",
    "ciss.version",
]
FILES = {
    ".".join(path.relative_to(home).with_suffix("").parts).removesuffix(".__init__"): path
    for home, package in [(ROOT, "ciss"), (ROOT / "bitstream", "ciss_bitstream")]
    for path in (home / package).rglob("*.py")
}


def imports_of(module):
    """Our own modules that it imports, at the top or inside a function."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            inner = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in FILES else node.module for name in inner}
    return found & FILES.keys()


IMPORTS = {module: imports_of(module) for module in FILES}


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


def depth(module):
    if module == "ciss":  # the public names, which the commands may use
        return LAYERS.index("ciss.cli") + 0.5
    (place,) = [place for place, layer in enumerate(LAYERS) if within(module, layer)]
    return place


def test_imports_point_down():
    pairs = [(module, target) for module, targets in IMPORTS.items() for target in targets]
    assert [pair for pair in pairs if depth(pair[1]) < depth(pair[0])] == []


def test_there_is_no_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == FILES.keys()


@pytest.mark.parametrize(
    ("package", "unwanted"),
    [
        ("ciss.catalogue", "ciss.separate"),
        ("ciss.mixing", "ciss.separate"),
        ("ciss.model", "ciss.audio"),
        ("ciss.modes.ntf.segment_decoder", "ciss.modes.ntf.search"),
    ],
)
def test_parts_stay_apart(package, unwanted):
    reached, waiting = set(), [module for module in FILES if within(module, package)]
    while waiting:
        fresh = IMPORTS[waiting.pop()] - reached
        reached |= fresh
        waiting += fresh
    assert reached
    assert [module for module in reached if within(module, unwanted)] == []
