"""Drawing from each group's posterior in turn."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ident.arrays import Array, Progress
from ident.inference.sampling import Sampler, SamplingReport
from ident.inference.workers import Workers
from ident.modes.groups.estimates import quantities, widening
from ident.modes.groups.fit import GroupFit
from ident.modes.groups.posterior import Caution, WindowPosterior
from ident.modes.options import Options

_WALKERS = 16
_AT_ONCE = 4


def sampled(
    fits: Sequence[GroupFit], options: Options, workers: Workers, progress: Progress
) -> tuple[list[Array], SamplingReport]:
    """Each group's `quantities`, as walkers by steps by columns, and a report on the worst group.

    Chains are thinned to one length. Groups are independent, so any draws of them go together.
    """
    seeds = np.random.SeedSequence(options.seed).generate_state(len(fits)).tolist()
    jobs = [
        (x, options.effective_size, options.budget, s) for x, s in zip(fits, seeds, strict=True)
    ]
    results = []
    for first in range(0, len(jobs), _AT_ONCE):
        progress(f"Sampling group {first + 1} of {len(jobs)}")
        results += workers.run(_sample, jobs[first : first + _AT_ONCE])
    steps = min(chains.shape[1] for chains, _ in results)
    thinned = [x[:, np.arange(steps) * x.shape[1] // steps] for x, _ in results]
    worst = min((report for _, report in results), key=lambda x: (x.adequate, x.effective_size))
    return thinned, replace(
        worst,
        walkers=_WALKERS,
        steps=steps,
        evaluations=sum(report.evaluations for _, report in results),
    )


def _sample(found: GroupFit, size: int, budget: int, seed: int) -> tuple[Array, SamplingReport]:
    caution = Caution(*np.multiply(found.posterior.caution, widening(found) ** np.array([2, 1])))
    posterior = WindowPosterior(found.window, caution, found.posterior.freedom)
    watch = partial(quantities, posterior)
    sampler = Sampler(posterior, found.normal, watch, seed, Workers(1))
    report = sampler.run(size, budget)
    columns = watch(sampler.points.reshape(-1, len(found.point))).reshape(-1, 2, posterior.size)
    # Overlapping peaks may change places. They are told apart by their order in frequency.
    ranks = np.argsort(np.argsort([x.centre for x in found.peaks]))
    order = np.argsort(columns[:, :1], axis=2)[:, :, ranks]
    return np.take_along_axis(columns, order, axis=2).reshape(
        _WALKERS, -1, 2 * posterior.size
    ), report
