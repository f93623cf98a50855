"""Install a wheel and a git URL into clean environments, and use each with no system compiler.

Give the interpreters to try: `python -m scripts.tools.check_install python3.11 python3.13`.
The git URL installs what is committed.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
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


def check(python: str, requirement: str, folder: Path) -> str:
    run(python, "-m", "venv", folder / "env")
    programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    run(programs / "python", "-m", "pip", "install", "--no-compile", requirement)
    bare = {name: value for name, value in os.environ.items() if name not in ("CC", "PYTHONPATH")}
    bare |= {"PATH": str(programs), "IDENT_CACHE": str(folder / "cache")}

    def ident(line: str) -> str:
        return run(programs / "ident", *line.split(), cwd=folder, env=bare)

    ident("examples data")
    compiled = "[ziglang]" in requirement
    sample = "--sample --out result" if compiled else "--to 200"
    found = json.loads(ident(f"modes data/three_pmus.csv --real 1 --complex 2 --json {sample}"))
    frequencies = [mode["frequency_hz"]["value"] for mode in found["modes"][:2]]
    if max(abs(a - b) for a, b in zip(frequencies, (0.35, 0.8), strict=True)) > 0.02:
        raise SystemExit(f"wrong modes: {frequencies}")
    if any("interpreted" in warning for warning in found["warnings"]) == compiled:
        raise SystemExit(f"wrong notice: {found['warnings']}")
    for model in json.loads(ident("models --json"))["models"]:
        ident(f"simulate {model['name']} --duration 0.2 --rate 100 --out {model['name']}.csv")
    ident("estimate swing swing.csv --method carleman --out states.csv")
    ident("export swing --out swing_c")
    ident("track data/three_pmus.csv --to 60 --complex 2 --real 1")
    if not compiled:
        return "interpreted"
    ident("simulate swing --duration 10 --rate 50 --out long.csv")
    ident("fit swing long.csv --free D --out fitted")
    return "ziglang, " + run(programs / "python", "-c", API, cwd=folder, env=bare).strip()


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", scratch, ROOT)
        (wheel,) = Path(scratch).glob("*.whl")
        sources = {"wheel": f"{wheel}[ziglang]", "git": f"git+{ROOT.as_uri()}"}
        for python in sys.argv[1:] or [sys.executable]:
            for name, requirement in sources.items():
                with tempfile.TemporaryDirectory() as folder:
                    outcome = check(python, requirement, Path(folder))
                print(f"{Path(python).name}, {name}: passed ({outcome})", flush=True)


if __name__ == "__main__":
    main()
