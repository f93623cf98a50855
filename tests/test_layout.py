"""What the import contracts in pyproject.toml cannot say."""

from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import ident


def test_no_folder_but_cli_and_formats_has_more_than_16_files():
    folders = [x.parent for x in Path(ident.__file__).parent.rglob("__init__.py")]
    counts = {x: sum(path.is_file() for path in x.iterdir()) for x in folders}
    assert not [x for x, count in counts.items() if count > 16 and x.name not in ("cli", "formats")]


def test_no_circle_runs_through_an_init_file():
    """The contracts compare siblings, and so pass over a package's own `__init__.py`."""
    graph = grimp.build_graph("ident", cache_dir=None)
    imports = {x: graph.find_modules_directly_imported_by(x) for x in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)
