"""Run the examples on the manual's pages. As a script, remake the pictures that they save."""

import re
import shlex
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from click.testing import CliRunner

import ident
from ident.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PICTURES = {
    "tutorials/grid-damping.md": {"spectrum.png": "spectrum.png", "trip.png": "trip.png"},
    "tutorials/how-many-modes.md": {"evidence.png": "evidence.png"},
    "tutorials/grey-box.md": {"fit.png": "greybox-fit.png", "cold.png": "greybox-cold.png"},
    "tutorials/modal-test.md": {
        "peaks.png": "modal-test-peaks.png",
        "shapes.png": "modal-test-shapes.png",
    },
    "events.md": {"response.png": "frequency-response.png"},
}
"""For each page, the files that its examples save, and their names in docs/pictures."""


def commands(text: str) -> list[list[str]]:
    """The arguments of each `$ ident` line."""
    lines = re.findall(r"^\$ (?:ident|scripts/run) (.*)", text.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def run_examples(text: str, folder: Path) -> None:
    """Run every python and console block in order, in a folder with the shipped files."""
    ident.copy_examples(folder / "data")
    shutil.copytree(ROOT / "models", folder / "models")
    names: dict[str, object] = {}
    with chdir(folder):
        for language, code in BLOCK.findall(text):
            if language == "python":
                exec(code, names)
                continue
            for arguments in commands(code):
                done = CliRunner().invoke(main, arguments, catch_exceptions=False)
                if done.exit_code:
                    raise AssertionError(f"ident {shlex.join(arguments)}\n{done.stderr}")


if __name__ == "__main__":
    for page, pictures in PICTURES.items():
        with tempfile.TemporaryDirectory() as scratch:
            run_examples((ROOT / "docs" / page).read_text(encoding="utf-8"), Path(scratch))
            for saved, name in pictures.items():
                shutil.copy(Path(scratch, saved), ROOT / "docs" / "pictures" / name)
