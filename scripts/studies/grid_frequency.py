"""MacKay's comparison of simple processes, on an hour of Great Britain's grid frequency."""

import ident
from scripts.studies.systems import PUBLIC_DATA

RIVALS = {
    "Ornstein-Uhlenbeck": {"process": "ou"},
    "Filtered Ornstein-Uhlenbeck": {"process": "filtered-ou"},
    "Langevin": {"process": "langevin"},
    "Two independent real modes": {"process": "independent", "real": 2, "complex": 0},
    "Two free real modes": {"real": 2, "complex": 0},
}

if __name__ == "__main__":
    print("| Process | Log-likelihood | Log evidence | Time constants (s) |\n|---|---|---|---|")
    for name, options in RIVALS.items():
        result = ident.find_modes(PUBLIC_DATA / "grid" / "gb_hour.csv", sample=True, **options)
        times = [mode.time_constant_s for mode in result.modes if mode.time_constant_s]
        print(
            f"| {name} | {result.log_likelihood:.1f} | {result.best.log_evidence:.1f} ± "
            f"{result.best.log_evidence_error:.1f} | "
            + ", ".join(f"{x.value:.3g} ({x.low:.3g} to {x.high:.3g})" for x in times)
            + " |",
            flush=True,
        )
