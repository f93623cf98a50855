"""Finding and reading model files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ident.errors import InputError
from ident.files import shipped
from ident.sde.language.expressions import nearest
from ident.sde.language.lookup import inlined
from ident.sde.language.text_files import read_toml
from ident.sde.model import Model
from ident.text import naming

ModelLike = Model | str | os.PathLike[str]
FITTED = "model.toml"
"""The model file in the folder of a fit."""


def built_in() -> dict[str, Path]:
    """The files of the built-in models, by name."""
    return {path.stem: path for path in sorted(shipped("models").glob("*.toml"))}


def load_model(
    source: ModelLike, *, case: str | None = None, values: Mapping[str, Any] | None = None
) -> Model:
    """Read a model. Loading runs no code.

    Args:
        source: A built-in name, a model file, the folder of a saved fit, or a `Model`.
        case: One of the model's cases, as for `--case`. It is applied first.
        values: Changes such as `{"loss": 0.2, "temp.initial": 80}`, as for `--set`.

    Returns:
        The model, with those changes.

    Raises:
        InputError: The file has a mistake. The message names its key.

    Example:
        ```python
        import ident

        model = ident.load_model("dead_time", case="example", values={"lag": 4})
        print(model.parameters)
        ```
    """
    model = source if isinstance(source, Model) else _read(_located(source))
    if case is not None:
        with naming("--case"):
            model = model.with_case(case)
    if values:
        with naming("--set"):
            model = model.with_values(values)
    return model


def _located(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is a Model, a name or a path, not {type(source).__name__}.")
    path, known = Path(source), built_in()
    name = str(source).replace("-", "_")
    if path.is_file():
        return path
    if name in known and isinstance(source, str):
        return known[name]
    if (path / FITTED).is_file():
        return path / FITTED
    raise InputError(
        f"{source} is neither a model file nor a built-in model.{nearest(name, known)}"
    )


def _read(path: Path) -> Model:
    with naming(str(path)):
        sections: dict[str, Any] = {"name": path.stem} | read_toml(path)
        tables = sections.get("tables")
        for name, entry in tables.items() if isinstance(tables, dict) else ():
            if isinstance(entry, dict) and "file" in entry:
                with naming(f"tables.{name}"):
                    sections["tables"][name] = inlined(entry, path.parent)
        return Model(**sections)
