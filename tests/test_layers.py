"""Imports point one way."""

import ast
from pathlib import Path

import ident

LEVELS = {
    "cli": 5,
    "report": 4,
    "export": 4.5,
    "modes": 3,
    "sde": 3,
    "inference": 2,
    "native": 1,
    "records": 1,
}
PACKAGE = Path(ident.__file__).parent


def test_no_layer_imports_one_above_or_beside_it():
    wrong = []
    for path in PACKAGE.glob("*/**/*.py"):
        layer, tree = (
            path.relative_to(PACKAGE).parts[0],
            ast.parse(path.read_text(encoding="utf-8")),
        )
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("ident."):
                other = node.module.split(".")[1]
                on_request = other == "report" and node not in tree.body  # plot() and save()
                if other != layer and LEVELS.get(other, 0) >= LEVELS[layer] and not on_request:
                    wrong.append(f"{path.relative_to(PACKAGE)} imports {node.module}")
    assert wrong == []


def test_every_public_name_loads_and_is_documented():
    assert [name for name in ident.__all__ if not getattr(ident, name).__doc__] == []
