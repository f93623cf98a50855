"""Prints, as JSON, what users can rely on in the ident that Python imports.

That is each public name and each class that results hand out, with its defining module, members
and arguments; each command's flags; and what the docs import. tests/stored/surface-1.json is the
output for version 0.1.0, made by running this file in a checkout of that version:

    PYTHONPATH=. python PATH/TO/record_surface.py
"""

import inspect
import json
import pkgutil
import re
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import click

import ident
from ident.cli.main import main as commands


def arguments(function: Any) -> list[str]:
    """Each as `name`, `name=default`, `*name` or `**name`, with `*` before keyword-only ones."""
    found = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(x.startswith("*") for x in found):
            found.append("*")
        found.append(re.sub(r" at 0x\w+", "", str(each.replace(annotation=each.empty))))
    return found


def members(cls: type) -> dict[str, list[str] | None]:
    """The public attributes of a class's instances, each with its arguments if it is a method."""
    names = set()
    for base in (x for x in cls.__mro__ if _is_ours(x)):
        names |= {*vars(base), *vars(base).get("__annotations__", ())}
        if "__init__" in vars(base) and not is_dataclass(base):
            for targets in re.findall(r"^ +(self\..*?) = ", inspect.getsource(base), re.MULTILINE):
                names |= set(re.findall(r"self\.(\w+)", targets))
    found = {name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_"}
    return {name: arguments(x) if inspect.isfunction(x) else None for name, x in found.items()}


def describe(thing: Any) -> dict[str, Any]:
    """A function's or class's arguments and members."""
    is_class = inspect.isclass(thing)
    plain = is_class and not any(
        _is_ours(x) and {"__init__", "__new__"} & vars(x).keys() for x in thing.__mro__
    )
    return {
        "arguments": [] if plain else arguments(thing),
        "members": members(thing) if is_class else {},
    }


def flags(command: click.Command) -> dict[str, dict[str, Any]]:
    """Each spelling of each option, and each argument by its position."""
    found, position = {}, 0
    for each in command.params:
        info = each.to_info_dict()
        facts = {key: info.get(key) for key in ("nargs", "multiple", "required", "is_flag")}
        facts |= {"default": info["default"], "choices": info["type"].get("choices")}
        names = [*each.opts, *each.secondary_opts]
        if isinstance(each, click.Argument):
            position += 1
            names = [f"argument {position}"]
        kept = {key: x for key, x in facts.items() if x is not None and x is not False}
        found |= dict.fromkeys(names, json.loads(json.dumps(kept)))
    return found


def surface() -> dict[str, Any]:
    context = click.Context(commands)
    everything = {
        name: commands.get_command(context, name) for name in commands.list_commands(context)
    }
    pages = [Path("README.md"), *Path("docs").glob("*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    public = [getattr(ident, name) for name in ident.__all__]
    public += [getattr(ident.records, name) for name in ident.records.__all__]
    names = {f"{x.__module__}.{x.__name__}": describe(x) for x in public}
    for cls in _handed_out(public):  # users read these, and do not make them
        names.setdefault(f"{cls.__module__}.{cls.__name__}", describe(cls) | {"arguments": []})
    return {
        "all": ident.__all__,
        "names": names,
        "commands": {name: flags(x) for name, x in ({"": commands} | everything).items()},
        "imports": sorted(set(re.findall(r"^(?:from|import) ident\b.*", text, re.MULTILINE))),
        "paths": sorted(set(re.findall(r"(?<![\w/.-])ident(?:\.\w+)+", text))),
    }


def _is_ours(thing: Any) -> bool:
    return thing.__module__.partition(".")[0] == "ident"


def _handed_out(public: list[Any]) -> list[type]:
    """The classes named in the types of the public attributes and of what methods return."""
    names = (x.name for x in pkgutil.walk_packages(ident.__path__, "ident."))
    modules = [import_module(name) for name in names if not name.endswith("__main__")]
    classes = {x for each in modules for x in vars(each).values() if inspect.isclass(x)}
    found = [x for x in public if inspect.isclass(x)]
    for cls in found:
        types = [x for name, x in vars(cls).get("__annotations__", {}).items() if name[0] != "_"]
        for name in members(cls):
            method = getattr(cls, name, None)
            method = getattr(method, "fget", None) or getattr(method, "func", method)
            types += [method.__annotations__.get("return")] if inspect.isfunction(method) else []
        words = set(re.findall(r"\w+", str(types)))
        found += sorted(
            (x for x in classes if _is_ours(x) and x.__name__ in words and x not in found), key=str
        )
    return found


if __name__ == "__main__":
    sections = surface()
    for key in ("names", "commands"):
        rows = (f"  {json.dumps(x)}: {json.dumps(y)}" for x, y in sections[key].items())
        sections[key] = "{\n" + ",\n".join(rows) + "\n }"
    lines = (f' "{x}": {y if isinstance(y, str) else json.dumps(y)}' for x, y in sections.items())
    print("{\n" + ",\n".join(lines) + "\n}")
