"""What a fit found."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from ident.arrays import Array
from ident.errors import InputError
from ident.filters.method import Method
from ident.fitting.validation import Comparison
from ident.inference.checks import Check
from ident.inference.draws import Draws, to_arviz
from ident.inference.estimate import Estimate
from ident.sde.model import Model

if TYPE_CHECKING:
    import pandas as pd

    from ident.inference.sampling import SamplingReport


@dataclass(frozen=True)
class Rival:
    """A model's evidence, by "laplace" or "bridge", and its probability among those fitted."""

    model: str
    free: int
    log_likelihood: float
    log_evidence: float
    log_evidence_error: float
    method: str
    log_bayes_factor: float = 0.0  # against the best
    probability: float = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What `fit` found.

    Attributes:
        model: The model with the fitted values, and the first record's initial state.
        parameters: Each unknown's value of highest likelihood, and its 95% interval. A limit that
            the data do not set is the parameter's own bound or infinite; both are NaN if they set
            none. A record's own unknown is named as in "x.initial[2]", counting from 1.
        log_likelihood: The log density of the outputs in their own units, over all the records.
        inseparable: The groups of unknowns of which the data show only combinations.
        profiles: For some unknowns, two rows: values, and the fall in log likelihood at each.
        candidates: This model first, then those that it was fitted against.
        records: The model beside each record fitted. `validation` is the same for the other one.
        starts: The number of climbs, and how many of them reached the best peak.
        draws: With sampling, each unknown's draws, walkers by steps. An unknown called "chain" or
            "draw" has "_2" after its name here.
    """

    model: Model
    method: Method
    parameters: Mapping[str, Estimate]
    log_likelihood: float
    inseparable: tuple[tuple[str, ...], ...]
    profiles: Mapping[str, Array]
    candidates: tuple[Rival, ...]
    records: tuple[Comparison, ...]
    validation: Comparison | None
    starts: tuple[int, int]
    checks: tuple[Check, ...]
    warnings: tuple[str, ...]
    sampling: "SamplingReport | None" = None
    draws: Draws | None = None
    command: str = ""

    @property
    def log_evidence(self) -> float:
        """The log of the likelihood's mean over the priors, which docs/fit.md describes."""
        return self.candidates[0].log_evidence

    @property
    def units(self) -> dict[str, str]:
        """Each unknown's unit; empty where the model gives none."""
        units, found = self.model.units, {}
        for name in self.parameters:
            owner, _, field = name.partition("[")[0].partition(".")
            found[name] = units[owner] if field in ("", "initial", "initial_sd", "noise_sd") else ""
        return found

    @property
    def posterior(self) -> Any:
        """The same as `to_arviz()`."""
        return self.to_arviz()

    def to_frame(self) -> "pd.DataFrame":
        """One row an unknown: parameter, value, low, high and unit."""
        import pandas as pd

        units = self.units
        rows = [{"parameter": x, **asdict(y), "unit": units[x]} for x, y in self.parameters.items()]
        return pd.DataFrame(rows)

    def to_dict(self) -> dict[str, Any]:
        """What `ident fit --json` prints."""

        def errors(each: Comparison) -> dict[str, Any]:
            return {x: getattr(each, x) for x in ("source", "simulation_rmse", "prediction_rmse")}

        return {
            "model": self.model.name,
            "method": self.method.to_dict(),
            "parameters": {name: asdict(each) for name, each in self.parameters.items()},
            "log_likelihood": self.log_likelihood,
            "log_evidence": self.log_evidence,
            "inseparable": self.inseparable,
            "profiles": {x: {"values": y[0], "drops": y[1]} for x, y in self.profiles.items()},
            "candidates": [asdict(each) for each in self.candidates],
            "records": [errors(each) for each in self.records],
            "validation": self.validation and errors(self.validation),
            "starts": {"tried": self.starts[0], "at_best": self.starts[1]},
            "checks": [asdict(each) for each in self.checks],
            "sampling": self.sampling and asdict(self.sampling),
            "warnings": list(self.warnings),
        }

    def to_arviz(self) -> Any:
        """The draws as an ArviZ object, if the fit was sampled."""
        if not self.draws:
            raise InputError("this result has no draws; call fit with sample=True.")
        return to_arviz(self.draws)

    def __repr__(self) -> str:
        lines = "".join(f"\n  {name} = {each!r}" for name, each in self.parameters.items())
        return f"FitResult({self.model.name}, log likelihood {self.log_likelihood:.2f}){lines}"
