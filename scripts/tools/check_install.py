"""Install a wheel and a git URL outside the checkout, and use each with and without a compiler.

Give the interpreters to try: `python -m scripts.tools.check_install python3.11 python3.13`.
The git URL installs what is committed.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.tools.pages import BLOCK, ROOT, commands

API = """
import arviz, ident
result = ident.load_result("result")
assert result.posterior.posterior["frequency_hz_1"].size > 400
assert arviz.from_netcdf("result/posterior.nc").posterior["damping_ratio_1"].ndim == 2
print("ArviZ", arviz.__version__)
"""


def run(*command: object, **options: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


class User:
    """Works in an empty folder. `compiler` is "system", "ziglang" or "none"."""

    def __init__(self, programs: Path, compiler: str) -> None:
        self._programs, self._compiler = programs, compiler
        self._folder = Path(tempfile.mkdtemp(dir=programs.parent))
        self._environment = {k: v for k, v in os.environ.items() if k not in ("CC", "PYTHONPATH")}
        self._environment["IDENT_CACHE"] = str(programs.parent / f"cache-{compiler}")
        if compiler != "system":
            self._environment["PATH"] = str(programs)
        self.run("ident", "examples")

    def run(self, program: str, *arguments: str) -> str:
        return run(self._programs / program, *arguments, cwd=self._folder, env=self._environment)

    def start_tutorials(self) -> None:
        """Each one up to its first command."""
        for page in sorted((ROOT / "docs" / "tutorials").glob("*.md")):
            for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
                if language == "console":
                    self.run("ident", *commands(code)[0])
                    break
                self.run("python", "-c", code)

    def find_modes(self, options: str = "--to 200") -> None:
        line = f"modes data/three_pmus.csv --real 1 --complex 2 --json {options}"
        found = json.loads(self.run("ident", *line.split()))
        frequencies = [mode["frequency_hz"]["value"] for mode in found["modes"][:2]]
        if max(abs(a - b) for a, b in zip(frequencies, (0.35, 0.8), strict=True)) > 0.02:
            raise SystemExit(f"wrong modes: {frequencies}")
        if any("interpreted" in x for x in found["warnings"]) != (self._compiler == "none"):
            raise SystemExit(f"wrong notice: {found['warnings']}")


def check(python: str, sources: dict[str, str], folder: Path) -> None:
    run(python, "-m", "venv", folder)
    programs, name = folder / ("Scripts" if os.name == "nt" else "bin"), Path(python).name
    pip = (programs / "python", "-m", "pip")
    for source, requirement in sources.items():
        run(*pip, "uninstall", "--yes", "ident-suite")
        run(*pip, "install", "--no-compile", requirement)
        for compiler in ("system", "none"):
            user = User(programs, compiler)
            user.start_tutorials()
            user.find_modes()
            print(f"{name}, {source}, compiler {compiler}: passed", flush=True)
    run(*pip, "install", "--no-compile", "ziglang")
    user = User(programs, "ziglang")
    user.find_modes("--sample --out result")
    print(f"{name}, compiler ziglang: passed with {user.run('python', '-c', API).strip()}")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", scratch, ROOT)
        (wheel,) = Path(scratch).glob("*.whl")
        sources = {"wheel": str(wheel), "git URL": f"git+{ROOT.as_uri()}"}
        for python in sys.argv[1:] or [sys.executable]:
            with tempfile.TemporaryDirectory() as folder:
                check(python, sources, Path(folder))


if __name__ == "__main__":
    main()
