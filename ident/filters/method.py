"""An estimator's settings, and the file that holds them."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ident.errors import InputError
from ident.filters.carleman.lifting import check_basis, lifted_size
from ident.sde.language.expressions import nearest
from ident.sde.language.text_files import read_toml, write_text
from ident.text import naming

FORMAT = 1
GAUSSIAN = ("ekf", "cubature", "kushner", "carleman")
NAMES = (*GAUSSIAN, "observer", "particle")
TUNED = "method.toml"
"""The winner's file in the folder of `ident tune`."""
PUBLISHED_GAINS = (60.0, 22.0, 0.05)

_LIFTED = ("carleman", "observer")
_TAKEN_BY = {
    **dict.fromkeys(("order", "centre", "basis"), _LIFTED),
    **dict.fromkeys(("process_scale", "measurement_scale"), (*GAUSSIAN, "particle")),
    **dict.fromkeys(("gains", "q", "p0"), ("observer",)),
    "curvature": ("kushner",),
    "iterations": ("ekf",),
    "particles": ("particle",),
}


@dataclass(frozen=True, repr=False)
class Method:
    """An estimator and its settings. docs/filters.md compares them.

    Attributes:
        name: ekf, cubature, kushner, carleman, observer or particle.
        order: The highest degree of the monomials (carleman, observer).
        centre: "mean", "equilibrium", "origin" or one number a state. By default Carleman's
            filter follows the mean, and the observer stays at the equilibrium.
        basis: About a fixed centre, monomials of the "deviation" from it, or of the "raw" state.
        process_scale: Multiplies the model's diffusion.
        measurement_scale: Multiplies the standard deviation of the outputs' noise.
        gains: The observer's L: a weight for y, y^2 and so on, each a number or one an output.
            By default 30 at order 1, and else as many of (60, 22, 0.05) as the order. For an
            output of size s > 1 at the centre, the default for power r is divided by s^(2r - 2).
        q: The observer's Q: a multiple of the identity, a diagonal or a matrix.
        p0: The observer's P(0), likewise.
        curvature: Whether Kushner's filter lets the innovation act on the covariance through the
            outputs' curvature, as published. The term is noisy when the data are precise.
        particles: The particle filter's number.
        iterations: How many times the EKF takes the outputs' tangent at each row, each time nearer
            to the estimate that comes out. More than 1 suits a vague start and a curved output.
    """

    name: str = "ekf"
    order: int = 3
    centre: str | Sequence[float] | None = None
    basis: str = "deviation"
    process_scale: float = 1.0
    measurement_scale: float = 1.0
    gains: Any = None
    q: Any = 1.0
    p0: Any = 1.0
    curvature: bool = False
    particles: int = 2000
    iterations: int = 1

    def __post_init__(self) -> None:
        if self.name not in NAMES:
            raise InputError(f"unknown --method {self.name!r}.{nearest(str(self.name), NAMES)}")
        lifted_size(1, self.order)
        object.__setattr__(self, "order", int(self.order))
        check_basis(self.basis)
        if not isinstance(self.particles, int | np.integer) or not 2 <= self.particles <= 10**7:
            raise InputError(f"--particles must be from 2 to 10,000,000, not {self.particles}.")
        if type(self.iterations) is not int or not 1 <= self.iterations <= 10:
            raise InputError(f"--iterations must be from 1 to 10, not {self.iterations}.")
        if not isinstance(self.curvature, bool):
            raise InputError("curvature must be true or false.")
        for name in ("centre", "process_scale", "measurement_scale", "gains", "q", "p0"):
            value = getattr(self, name)
            if not (value is None or (name == "centre" and isinstance(value, str))):
                object.__setattr__(self, name, _numbers(value, name))
        if self.name not in _LIFTED and self.centre == "mean":
            object.__setattr__(self, "centre", None)
        for name in self._changes():
            if self.name not in _TAKEN_BY.get(name, NAMES):
                takers = " or ".join(_TAKEN_BY[name])
                raise InputError(f"{_flag(name)} is for --method {takers}, not {self.name}.")

    def to_dict(self) -> dict[str, Any]:
        """The name, and the settings that are not at their defaults."""
        return {"name": self.name, **self._changes()}

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write a TOML file that is accepted wherever a method's name is.

        Args:
            path: Where to write it.

        Returns:
            The file's path.
        """
        return write_text(tomli_w.dumps({"format": FORMAT, "method": self.to_dict()}), path)

    def _changes(self) -> dict[str, Any]:
        pairs = ((field, getattr(self, field.name)) for field in fields(self)[1:])
        return {field.name: value for field, value in pairs if value != field.default}

    def __str__(self) -> str:
        """The method as it is typed after `--method`, with three digits to each number."""

        def shown(value: Any, marks: str = ",:") -> str:
            if isinstance(value, tuple):
                return marks[0].join(shown(each, marks[1:]) for each in value)
            return f"{value:.3g}" if isinstance(value, float) else str(value)

        flags = (
            _flag(name) + ("" if value is True else f" {shown(value)}")
            for name, value in self._changes().items()
        )
        return " ".join([self.name, *flags])

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value!r}" for name, value in self._changes().items())
        return f"Method({self.name!r}{settings})"


MethodLike = Method | str | os.PathLike[str]


def as_method(given: MethodLike) -> Method:
    """A Method from itself, its name, its file, or the folder that `ident tune` saved."""
    if isinstance(given, Method):
        return given
    path = Path(given, TUNED) if Path(given).is_dir() else Path(given)
    if given in NAMES or not (path.is_file() or path.suffix):
        return Method(str(given))
    with naming(f"--method {path}"):
        content = read_toml(path)
        if not isinstance(content.get("method"), dict):
            raise InputError("there is no [method] table; give a file saved by ident tune.")
        if content.get("format", FORMAT) != FORMAT:
            raise InputError(f"format is {content['format']!r}, and this ident reads {FORMAT}.")
        for key in content["method"].keys() - {"name", *_TAKEN_BY}:
            raise InputError(f"unknown key method.{key}.{nearest(key, ['name', *_TAKEN_BY])}")
        return Method(**content["method"])


def _numbers(value: Any, name: str) -> Any:
    """Floats, or nested tuples of them."""
    try:
        array = np.array(value, dtype=float, ndmin=int(name in ("centre", "gains")))
    except (TypeError, ValueError):
        array = np.array(math.nan)
    most = 0 if name.endswith("scale") else 1 if name == "centre" else 2
    if not (np.isfinite(array).all() and array.size and array.ndim <= most):
        raise InputError(f"{_flag(name)} must be {'finite numbers' if most else 'a number'}.")
    if name != "centre" and (array.ndim < 2 or name == "gains") and (array < 0).any():
        raise InputError(f"{_flag(name)} cannot be negative.")
    listed = array.tolist()
    return tuple(map(tuple, listed)) if array.ndim == 2 else tuple(listed) if array.ndim else listed


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
