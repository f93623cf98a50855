"""What `find_modes` finds: the modes, the candidates and the fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.inference.checks import Check
from ident.inference.draws import Draws, to_arviz
from ident.inference.estimate import Estimate
from ident.inference.evidence import LAPLACE_UNSHARED, VAGUE
from ident.modes.modal_model import ModalModel
from ident.modes.shapes.geometry import Geometry
from ident.modes.shapes.uncertainty import intervals
from ident.records import Record

if TYPE_CHECKING:
    import pandas as pd

    from ident.inference.sampling import SamplingReport

ESTIMATES = ("frequency_hz", "damping_ratio", "time_constant_s")
_ENDS = {"": "value", "_low": "low", "_high": "high"}
ESTIMATE_COLUMNS = ("kind", *(x + end for x in ESTIMATES for end in _ENDS), "share", "background")
_TRUST_COLUMNS = ("probability", "trust", "doubts", "probability_growing", "mpc")


@dataclass(frozen=True, eq=False)
class Mode:
    """One component of a record. Estimates that its kind lacks are None.

    Attributes:
        kind: "complex", "real" or "sinusoid".
        shape: For each channel, its standard deviation there, in that channel's unit, times
            exp(i phase). The phase is the lead over the channel where it is largest.
        share: Its part of the variance (in the band, if there is one), over channels scaled alike.
        background: True where it only shapes the spectrum: damped above 30%, or outside the band.
        frequency_hz: w / 2 pi for the pole -a + i w.
        damping_ratio: a / sqrt(a^2 + w^2), as a fraction.
        time_constant_s: 1 / a, for a real mode. For a sinusoid that comes and goes, about how long
            it keeps its amplitude and phase.
        probability_damping_below: From each threshold to the posterior probability.
        probability: That the record holds this component at all. None where that has not been
            weighed, as in a result saved by an earlier release.
        doubts: The reasons not to rely on it, as sentences.
        probability_growing: For a complex mode, the posterior probability of damping below zero.
        shape_error: The posterior of `shape` is `shape + shape_error @ z`, for a vector z of real
            standard normal numbers. None where that is not known.
        fundamental_hz: For a sinusoid in a family of multiples, the frequency of the lowest.
    """

    kind: str
    shape: Array = field(repr=False)
    share: float
    background: bool = False
    frequency_hz: Estimate | None = None
    damping_ratio: Estimate | None = None
    time_constant_s: Estimate | None = None
    probability_damping_below: Mapping[float, float] = field(default_factory=dict)
    probability: float | None = None
    doubts: tuple[str, ...] = ()
    probability_growing: float | None = None
    shape_error: Array | None = field(default=None, repr=False)
    fundamental_hz: float | None = None

    @property
    def trust(self) -> str | None:
        """Either "clear", or "doubtful" for the reasons in `doubts`. None if it was not weighed."""
        return "doubtful" if self.doubts else None if self.probability is None else "clear"

    @property
    def mpc(self) -> float:
        """Modal phase collinearity: 1 where all channels move in or against phase, down to 0."""
        power = np.vdot(self.shape, self.shape).real
        return min(float(abs(self.shape @ self.shape) / power) ** 2, 1.0) if power else 1.0

    def to_dict(self, channels: tuple[str, ...]) -> dict[str, Any]:
        content: dict[str, Any] = {"kind": self.kind}
        content |= {name: asdict(x) for name in ESTIMATES if (x := getattr(self, name)) is not None}
        if self.kind == "complex":
            chances = self.probability_damping_below.items()
            content["probability_damping_below"] = {repr(float(limit)): p for limit, p in chances}
        if self.kind == "sinusoid":
            content["fundamental_hz"] = self.fundamental_hz
        sizes, phases = np.abs(self.shape), np.angle(self.shape, deg=True)
        content["shape"] = [
            {"channel": name, "amplitude": size / sizes.max(), "phase_deg": phase, "sd": size}
            for name, size, phase in zip(channels, sizes.tolist(), phases.tolist(), strict=True)
        ]
        if self.shape_error is not None:
            for key, ends in intervals(self.shape, self.shape_error)._asdict().items():
                for entry, end in zip(content["shape"], ends.tolist(), strict=True):
                    entry[key] = end
        content |= {name: getattr(self, name) for name in ("share", "background", *_TRUST_COLUMNS)}
        return content | {"doubts": list(self.doubts)}

    @staticmethod
    def from_dict(content: dict[str, Any]) -> "Mode":
        shape = [x["sd"] * np.exp(1j * np.radians(x["phase_deg"])) for x in content["shape"]]
        chances = content.get("probability_damping_below", {})
        estimates: dict[str, Any] = {x: Estimate(**content[x]) for x in ESTIMATES if x in content}
        return Mode(
            content["kind"],
            np.array(shape),
            content["share"],
            content["background"],
            probability_damping_below={float(limit): p for limit, p in chances.items()},
            probability=content.get("probability"),
            doubts=tuple(content.get("doubts", ())),
            probability_growing=content.get("probability_growing"),
            fundamental_hz=content.get("fundamental_hz"),
            **estimates,
        )

    def to_row(self) -> dict[str, Any]:
        numbers = [
            getattr(getattr(self, x), end, np.nan) for x in ESTIMATES for end in _ENDS.values()
        ]
        return dict(
            zip(ESTIMATE_COLUMNS, [self.kind, *numbers, self.share, self.background], strict=True)
        )


@dataclass(frozen=True)
class Candidate:
    """One choice of counts, and how well the record supports it.

    Attributes:
        log_evidence: The log of the likelihood averaged over the prior.
        log_evidence_error: A Monte Carlo standard error, or Laplace's typical miss.
        method: "laplace" or "bridge".
        probability: Among the candidates listed, taken as equally likely beforehand. It
            allows for the errors of their evidences.
        converged: False also where a fit was given up because it could not catch the leader.
        probability_by_width: With `sensitivity`, its probability for each width of the priors.
        at_limit: True where the search's limit on states kept it from adding another mode.
    """

    real: int
    complex: int
    sinusoids: int
    process: str
    log_evidence: float
    log_evidence_error: float
    method: str
    probability: float
    converged: bool
    probability_by_width: Mapping[float, float] = field(default_factory=dict)
    at_limit: bool = False


def is_settled(candidates: Sequence[Candidate]) -> bool:
    """Whether the first leads the second by more than the errors of their evidences can undo."""
    if len(candidates) < 2:
        return True
    best, second = candidates[:2]
    error = float(np.hypot(best.log_evidence_error, second.log_evidence_error))
    sampled = best.method == second.method == "bridge"
    margin = 2 * error if sampled else LAPLACE_UNSHARED * error + 1
    ahead = best.log_evidence - second.log_evidence >= margin
    return ahead and best.probability > 0.5 and best.log_evidence_error <= VAGUE


@dataclass(frozen=True, eq=False)
class Projection:
    """principal components = (the channels `names`, in their `units`, - mean) @ weights"""

    names: tuple[str, ...]
    units: tuple[str, ...]
    mean: Array
    weights: Array


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The numbers of a `ModesResult`, which documents them."""

    modes: tuple[Mode, ...]
    candidates: tuple[Candidate, ...]
    log_likelihood: float
    model: ModalModel
    record: Record
    channels: tuple[str, ...]
    band: tuple[float, float] | None
    checks: tuple[Check, ...]
    warnings: tuple[str, ...]
    sampling: "SamplingReport | None" = None
    draws: Draws | None = None
    command: str = ""
    projection: Projection | None = None
    units: tuple[str, ...] = ()
    geometry: Geometry | None = None
    setups: Mapping[str, "Findings"] = field(default_factory=dict)
    inputs: Record | None = None
    robust: bool = False

    def __post_init__(self) -> None:
        if len(self.units) != len(self.channels):
            source = self.projection or self.record
            known = dict(zip(source.names, source.units, strict=True))
            object.__setattr__(self, "units", tuple(known.get(name, "") for name in self.channels))

    @property
    def event_s(self) -> tuple[float, ...]:
        """The time of each event, in seconds."""
        return tuple(self.model.excitation.event_s.tolist()) if self.model.excitation else ()

    @property
    def forcing(self) -> str:
        """The forcing's level: "steady" or "varying"."""
        return "varying" if self.model.excitation and len(self.model.excitation.level) else "steady"

    @property
    def best(self) -> Candidate:
        """The candidate with the most evidence, to which `modes` and `model` belong."""
        return self.candidates[0]

    @property
    def settled(self) -> bool:
        """Whether the counts of `best` are clearly the most probable, and no limit set them.

        They are not where the evidence insists on an oscillation that is doubtful for another
        reason: the model then misses something, and its probabilities mean little.
        """
        patched = any(
            x.kind == "complex" and x.doubts and not x.background and (x.probability or 0) > 0.99
            for x in self.modes
        )
        return is_settled(self.candidates) and not (self.best.at_limit or patched)

    @property
    def posterior(self) -> Any:
        """The same as `to_arviz()`."""
        return self.to_arviz()

    def to_arviz(self) -> Any:
        """The draws as an ArviZ object. `frequency_hz_1` belongs to the first of `modes`."""
        if self.draws is None:
            raise InputError("this result has no draws; call find_modes with sample=True")
        return to_arviz(self.draws)

    def to_dict(self) -> dict[str, Any]:
        """What `ident modes --json` prints."""
        best = asdict(self.best)
        del best["probability_by_width"]
        return {
            "format": 1,
            "best": best | {"log_likelihood": self.log_likelihood, "settled": self.settled},
            "modes": [mode.to_dict(self.channels) for mode in self.modes],
            "candidates": [asdict(candidate) for candidate in self.candidates],
            "events": [{"time_s": time} for time in self.event_s],
            "inputs": list(self.inputs.names) if self.inputs else [],
            "forcing": self.forcing,
            "robust": self.robust,
            "channels": list(self.channels),
            "units": list(self.units),
            "noise_sd": dict(zip(self.record.names, self.model.noise_sd.tolist(), strict=True)),
            "band_hz": self.band,
            "sampling": self.sampling and asdict(self.sampling),
            "checks": [asdict(check) for check in self.checks],
            "setups": [{"name": name} | own.to_dict() for name, own in self.setups.items()],
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> "pd.DataFrame":
        """One row a mode."""
        import pandas as pd

        rows = []
        for mode in self.modes:
            row = mode.to_row() | {name: getattr(mode, name) for name in _TRUST_COLUMNS}
            row["doubts"] = " ".join(mode.doubts)
            row |= {"fundamental_hz": mode.fundamental_hz} if mode.fundamental_hz else {}
            row |= {f"p_damping_below_{x:g}": p for x, p in mode.probability_damping_below.items()}
            for entry in mode.to_dict(self.channels)["shape"]:
                row |= {
                    f"{key} {entry['channel']}": entry[key] for key in ("amplitude", "phase_deg")
                }
            rows.append(row)
        columns = [*ESTIMATE_COLUMNS, *_TRUST_COLUMNS, *(key for row in rows for key in row)]
        frame = pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))
        return frame.astype({"probability": float, "probability_growing": float})
