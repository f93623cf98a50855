"""Complex modes that are better read as something else: the marks that forcing and bursts leave.

A stationary model can draw a line that wanders with a machine's speed, or is switched on, only as
one or more narrow modes. Its envelope tells it from a mode: random forcing makes a mode's
amplitude swell and fade, and a machine keeps its line's amplitude steady.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm
from ident.modes.model.parameters import Structure
from ident.modes.search import envelopes, moves
from ident.modes.search.envelopes import Spectrum
from ident.modes.search.fit import Fit
from ident.modes.search.pruning import Components, likeness
from ident.modes.search.quantities import quantiles

LEAST_DAMPING = 1e-3
"""A line surely narrower than this is taken for a forced oscillation that comes and goes."""
_WIDEST_LINE = 0.06
"""The damping ratio of a mode as wide as the line of a machine whose speed varies by about 7%."""
_FEWEST_CYCLES = 25
"""In a shorter record, an envelope cannot be told from the oscillation itself."""
_UNDAMPED = 1.0
"""A mode that decays by fewer time constants than this over the record may be a steady tone."""


@dataclass(frozen=True)
class Lines:
    """Numbers of components in a fitted model, counting its poles and then its sinusoids.

    Each group in `machine` draws one line of steady amplitude, and `unsteady` ones are too sharp
    to be modes. `twins` overlap, share one shape and cancel each other's tails, which is how a
    stationary model draws the single line of a burst.
    """

    unsteady: tuple[int, ...] = ()
    twins: tuple[tuple[int, int], ...] = ()
    machine: tuple[tuple[int, ...], ...] = ()

    @staticmethod
    def of(found: Fit, seen: Observations | None = None) -> "Lines":
        """Machine lines are looked for only if the record is given, as `seen`."""
        if found.structure.process not in ("free", "independent"):
            return Lines()
        if found.chart.signed:  # a decay has no Rayleigh envelope
            return Lines(_unmoved(found))
        machine = []
        if seen:
            parts, spectrum = Components.of(found.model, seen), Spectrum.of(seen.coefficients)
            machine = machine_lines(parts, spectrum, found.structure.complex)
        taken = {j for group in machine for j in group}
        twins: list[tuple[int, int]] = []
        for pair in combinations(range(found.structure.complex), 2):
            if not taken & set(pair) and _are_twins(found, *pair):
                twins.append(pair)
                taken |= set(pair)
        sharp = tuple(j for j in _too_sharp(found) if j not in taken)
        return Lines(sharp, tuple(twins), tuple(machine))

    def counted(self, fitted: Structure) -> Structure:
        """The counts as they are reported."""
        members = [j for group in self.machine for j in group]
        modes = sum(j < fitted.complex for j in members)
        gained = len(self.unsteady) + len(self.machine) - (len(members) - modes)
        return replace(
            fitted,
            complex=fitted.complex - len(self.unsteady) - len(self.twins) - modes,
            sinusoids=fitted.sinusoids + gained,
        )


def with_steady_tones(model: ModalForm, seen: Observations) -> list[ModalForm]:
    """The model with all its undamped modes as sinusoids, if it has any.

    Strong tones must change together: beside one that is still drawn as a mode, the error of that
    drawing hides what the others gain.
    """
    poles, part = model.poles, seen.coefficients
    ringing = np.abs(poles.real) * seen.duration < _UNDAMPED
    chosen = np.flatnonzero(ringing & (poles.imag * seen.duration > 40))
    if not len(chosen):
        return []
    omegas = (2 * np.pi * model.sinusoid_hz).tolist()
    for j in chosen[np.argsort(-Components.of(model, seen).power[chosen])]:
        if all(abs(poles[j].imag - omega) * seen.duration > np.pi for omega in omegas):
            omegas.append(poles[j].imag)
    tones = np.array(omegas)
    rows = (np.abs(part.omega - tones[:, None]) * part.length < 16 * np.pi).any(axis=0)
    design = part.of_tone(tones[:, None])[:, rows].T
    phasors = np.linalg.lstsq(design, part.values[rows], rcond=None)[0].T
    if not np.linalg.norm(phasors, axis=0).all():
        return []
    rest = moves.without(model, *chosen.tolist())
    return [replace(rest, sinusoid_hz=tones / (2 * np.pi), phasors=phasors)]


def fundamentals(hz: Sequence[float], errors: Sequence[float], rate_hz: float) -> list[int | None]:
    """For each line, the line of which it is a multiple, or itself if it leads a family.

    `errors` say how far each frequency may be out.
    """
    found: list[int | None] = [None] * len(hz)
    leaders: list[int] = []
    for j in np.argsort(hz).tolist():
        orders = {i: multiple(hz[j], errors[j], hz[i], errors[i], rate_hz) for i in leaders}
        if matched := [i for i in leaders if orders[i]]:
            leader = min(matched, key=orders.__getitem__)
            found[j] = found[leader] = leader
        else:
            leaders.append(j)
    return found


def multiple(hz: float, error: float, base_hz: float, base_error: float, rate_hz: float) -> int:
    """Which multiple of the base a frequency is, or 0 if it is none or might be one by chance.

    A multiple beyond the Nyquist frequency counts where it is folded back to.
    """
    orders = np.arange(2, 41)
    folded = np.abs((orders * base_hz + rate_hz / 2) % rate_hz - rate_hz / 2)
    slack = np.hypot(orders * base_error, error)
    direct = orders * base_hz < rate_hz / 2
    telling = np.where(direct, slack < 0.1 * base_hz, orders * slack < 0.002 * rate_hz)
    return int(next(iter(orders[telling & (np.abs(folded - hz) < slack)]), 0))


def machine_lines(parts: Components, spectrum: Spectrum, pairs: int) -> list[tuple[int, ...]]:
    """The groups of components that each draw one line, with the strongest first in each.

    The first `pairs` of the parts are complex modes.
    """
    rate, omega = parts.rate, parts.poles.imag
    narrow = (rate < _WIDEST_LINE * omega) & (
        omega * spectrum.duration > 2 * np.pi * _FEWEST_CYCLES
    )
    narrow &= (parts.poles.real <= 0) & (omega > spectrum.omega[0]) & (omega < spectrum.omega[-1])
    left = [j for j in np.argsort(-parts.power).tolist() if narrow[j]]
    modes = [j for j in left if j < pairs]
    alike = likeness(parts.shapes, parts.shapes) > 0.8
    lines: list[tuple[int, ...]] = []
    for steady in (True, False):  # a weak line is known by following a steady one
        for j in modes:
            if j not in left:
                continue
            close = alike[j] & (np.abs(omega - omega[j]) < 2.5 * (rate + rate[j]))
            for group in dict.fromkeys([tuple(k for k in left if close[k]), (j,)]):
                if (
                    _is_steady(parts, group, spectrum)
                    if steady
                    else any(_follows(parts, group, line, spectrum) for line in lines)
                ):
                    if steady:
                        passed = alike[j] & _is_passed(parts, group, spectrum)
                        group = (*group, *(k for k in left if passed[k] and k not in group))
                    lines.append(group)
                    left = [k for k in left if k not in group]
                    break
    return lines


def _outline(
    parts: Components, group: Sequence[int], spectrum: Spectrum
) -> tuple[float, float, Array]:
    """A group's centre, its half-width, and the mix of channels that shows it best."""
    members = list(group)
    omega, power = parts.poles.imag[members], parts.power[members]
    centre = float(np.average(omega, weights=power))
    width = float(np.average(np.hypot(parts.rate[members], omega - centre), weights=power))
    return centre, width, spectrum.weights(centre, width, parts.shapes[:, members[0]])


def _is_steady(parts: Components, group: Sequence[int], spectrum: Spectrum) -> bool:
    centre, width, weights = _outline(parts, group, spectrum)
    reach = spectrum.reach(8 * width)
    envelope, decays = spectrum.envelope(centre, reach, weights), width * spectrum.duration
    if len(envelope) < 16:
        return False
    # A mode is this steady in under one record of 200. The longer the record, the less it can be.
    limit = np.clip(0.026 * np.sqrt(decays), 0.03, 0.15)
    if not envelopes.unsteadiness(envelope) < limit or envelopes.fades(envelope) > 1 + decays / 20:
        return False
    # A mode beside a stronger tone looks steady too, but moves the amplitude as much as the phase.
    sharp = (np.abs(parts.poles.imag - centre) < reach) & (parts.rate < reach / 4)
    return sharp.sum() == 1 or envelopes.amplitude_over_phase(envelope) < 0.3


def _is_passed(parts: Components, group: Sequence[int], spectrum: Spectrum) -> Array:
    """Which parts are narrower than a line's range, and lie where its frequency wanders to."""
    centre, width, weights = _outline(parts, group, spectrum)
    reach = spectrum.reach(12 * width)
    count = int(reach * spectrum.duration)
    turns = envelopes.turns(spectrum.envelope(centre, reach, weights, count))
    low, high = centre + np.quantile(turns, [0.02, 0.98]) * count / spectrum.duration
    omega, rate = parts.poles.imag, parts.rate
    return (low - rate < omega) & (omega < high + rate) & (rate < (high - low) / 2)


def _follows(
    parts: Components, group: Sequence[int], line: Sequence[int], spectrum: Spectrum
) -> bool:
    """Whether a group keeps in phase with a multiple of a line, or of a half or third of it."""
    centre, width, weights = _outline(parts, group, spectrum)
    lead, lead_width, lead_weights = _outline(parts, line, spectrum)
    ratios = [round(centre / lead * blades) / blades for blades in (1, 2, 3)]
    ratio = next((x for x in ratios if x not in (0, 1) and abs(x * lead - centre) < 2 * width), 0)
    if not ratio:
        return False
    if width * spectrum.duration < 8:  # too sharp to test, but also to lie on a multiple by chance
        return ratio % 1 == 0 and width < 0.01 * lead
    reach, lead_reach = spectrum.reach(4 * width), spectrum.reach(8 * lead_width)
    count = int(max(reach, lead_reach) * spectrum.duration)
    own = spectrum.envelope(centre, reach, weights, count)
    phase = np.unwrap(np.angle(spectrum.envelope(lead, lead_reach, lead_weights, count)))
    times = (np.arange(len(own)) - len(own) // 2) / count * spectrum.duration
    followed = np.mean(own * np.exp(-1j * (ratio * phase + (ratio * lead - centre) * times)))
    coherence = abs(followed) ** 2 / np.mean(np.abs(own) ** 2)
    return bool(coherence > max(0.35, 6 / (width * spectrum.duration)))


def _unmoved(found: Fit) -> tuple[int, ...]:
    """In a record with events, the very sharp modes that hardly change over it. One that surely
    decays is a mode however slow it is, unless it was as large before the first event."""
    model, pairs = found.model, found.structure.complex
    if not (pairs and (fitted := model.excitation) and len(fitted.start_s)):
        return ()
    low, high = np.quantile(quantiles(found)[:, pairs : 2 * pairs], [0.001, 0.999], axis=0)
    poles, sizes = model.poles[:pairs], np.abs(fitted.states[:, :pairs])
    level = np.abs(poles.real) * (fitted.end_s[-1] - fitted.start_s[0]) < 2
    unstruck = (len(sizes) > 1) & (sizes[0] > sizes.max(axis=0) / 2)
    sharp = (low > -LEAST_DAMPING) & (high < LEAST_DAMPING) & (not fitted.gains.size)
    return tuple(np.flatnonzero(sharp & level & ((low < 0) | unstruck)).tolist())


def _too_sharp(found: Fit) -> list[int]:
    pairs, poles = found.structure.complex, found.model.poles
    narrow = (np.abs(poles.real) < LEAST_DAMPING * np.abs(poles))[:pairs]
    if not narrow.any() or found.chart.scales.highest_damping <= LEAST_DAMPING:
        return []
    upper = np.quantile(quantiles(found)[:, pairs : 2 * pairs], 0.975, axis=0)
    return np.flatnonzero(narrow & (upper < LEAST_DAMPING)).tolist()


def _are_twins(found: Fit, i: int, j: int) -> bool:
    model = found.model
    poles, shapes = model.poles[[i, j]], model.shapes[:, [i, j]]
    rate = -poles.real.sum()
    if len(shapes) < 2 or abs(poles[0] - poles[1]) > 4 * rate or rate > 0.1 * abs(poles[0]):
        return False
    overlap = shapes.conj().T @ shapes
    parts = np.kron(np.eye(2), [1, 1j])
    states = [2 * i, 2 * i + 1, 2 * j, 2 * j + 1]
    forcing = overlap.T * (parts @ model.forcing[np.ix_(states, states)] @ parts.conj().T)
    # The two modes' responses to a kick nearly cancel, which they can only if their shapes agree.
    return bool(forcing.sum().real < 0.2 * np.trace(forcing).real)
