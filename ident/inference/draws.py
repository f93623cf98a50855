"""Posterior draws as ArviZ objects and netCDF files, on both ArviZ 0.x and 1.x."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ident.arrays import Array

Draws = Mapping[str, Array]
"""Named quantities, each with axes (walker, step)."""


def arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def to_arviz(draws: Draws) -> Any:
    """An InferenceData with ArviZ 0.x, a DataTree with 1.x."""
    import xarray

    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(posterior=_dataset(draws))
    return xarray.DataTree.from_dict({"posterior": _dataset(draws)})


def write_draws(draws: Draws, path: Path) -> None:
    """A file that `arviz.from_netcdf` opens."""
    _dataset(draws).to_netcdf(path, group="posterior", engine="h5netcdf")


def read_draws(path: Path) -> dict[str, Array]:
    import xarray

    with xarray.open_dataset(path, group="posterior", engine="h5netcdf") as dataset:
        return {str(name): variable.to_numpy() for name, variable in dataset.items()}


def _dataset(draws: Draws) -> Any:
    import xarray

    walkers, steps = next(iter(draws.values())).shape
    variables = {name: (("chain", "draw"), values) for name, values in draws.items()}
    return xarray.Dataset(variables, {"chain": range(walkers), "draw": range(steps)})
