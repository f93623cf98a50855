"""Starting values made by changing a fitted model: add, drop, split, merge or convert."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ident.errors import InputError
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm, mode_variances, with_modes
from ident.modes.search.residuals import Peak, Residuals

_SLOWEST_RINGING = 12.0
"""A mode that decays by fewer time constants than this over the record might be a sinusoid."""


def noise_only(seen: Observations) -> ModalForm:
    power = np.mean(np.abs(seen.coefficients.values) ** 2, axis=0) if seen.band else np.ones(1)
    return ModalForm(
        np.empty(0), np.empty((seen.channels, 0)), noise_sd=np.sqrt(power), epoch_s=seen.middle
    )


def from_user(start: Sequence[float] | ModalForm, seen: Observations) -> ModalForm:
    """A standardised start from the user's model, or from the frequencies of the modes expected."""
    if isinstance(start, ModalForm):
        model = seen.standardised(start)
        return replace(model, noise_sd=np.maximum(model.noise_sd, 0.01 * seen.roughness))
    omegas = 2 * np.pi * np.asarray(start, dtype=float).ravel()
    low, high = seen.omega_range
    if not ((omegas > low) & (omegas < high)).all():
        raise InputError(
            f"starting frequencies must lie between {low / (2 * np.pi):g} and "
            f"{high / (2 * np.pi):g} Hz"
        )
    quiet = replace(noise_only(seen), noise_sd=seen.roughness)
    residuals = Residuals(quiet, seen)
    return adding(quiet, [residuals.peak_at(omega) for omega in omegas])


def adding(model: ModalForm, peaks: Sequence[Peak]) -> ModalForm:
    """The model with more components. New modes are forced independently."""
    for peak in peaks:
        if peak.pole.real == 0:
            model = replace(
                model,
                sinusoid_hz=np.append(model.sinusoid_hz, peak.pole.imag / (2 * np.pi)),
                phasors=np.column_stack([model.phasors, peak.shape]),
            )
            continue
        before = len(model.forcing)
        forcing = 2 * abs(peak.pole.real) * np.eye(before + 1 + (peak.pole.imag > 0))
        forcing[:before, :before] = model.forcing
        model = replace(
            model,
            poles=np.append(model.poles, peak.pole),
            shapes=np.column_stack([model.shapes, peak.shape]),
            forcing=forcing,
            excitation=None,
        )
    return model


def without(model: ModalForm, *modes: int) -> ModalForm:
    return with_modes(model, np.delete(np.arange(len(model.poles)), modes))


def without_sinusoid(model: ModalForm, k: int) -> ModalForm:
    return replace(
        model, sinusoid_hz=np.delete(model.sinusoid_hz, k), phasors=np.delete(model.phasors, k, 1)
    )


def weakest_first(model: ModalForm, seen: Observations, real: bool) -> list[int]:
    """The real or the complex modes, by how little the likelihood misses each."""
    modes = np.flatnonzero((model.poles.imag == 0) == real).tolist()
    return sorted(modes, key=lambda j: -seen.log_likelihood(without(model, j)))


def weakest_sinusoid(model: ModalForm, seen: Observations) -> int:
    tones = range(len(model.sinusoid_hz))
    return max(tones, key=lambda k: seen.log_likelihood(without_sinusoid(model, k)))


def changing(model: ModalForm, seen: Observations, kind: str, add: bool) -> list[ModalForm]:
    """Ways to add or drop one component of a kind: "real", "complex" or "sinusoids"."""
    if not add and kind == "sinusoids":
        return [without_sinusoid(model, weakest_sinusoid(model, seen))]
    if not add:
        return [without(model, weakest_first(model, seen, kind == "real")[0])]
    residuals = Residuals(model, seen)
    if kind == "real":
        return [adding(model, residuals.real_peaks()[:1]), *islice(_smoothed(model, seen), 1)]
    return [
        adding(model, residuals.complex_peaks(1) if kind == "complex" else [residuals.sinusoid()])
    ]


def explains(model: ModalForm, seen: Observations, margin: float = 0.0) -> bool:
    """Whether the residual spectrum has no peak beyond what chance gives."""
    residuals = Residuals(model, seen)
    peaks = residuals.complex_peaks(1) + residuals.real_peaks()
    return max(peak.gain for peak in peaks) < 4 + 2 * seen.channels + margin


def growing(model: ModalForm, seen: Observations, sinusoids: bool = True) -> list[ModalForm]:
    """Ways to gain evidence by adding to the model, the most promising first."""
    residuals = Residuals(model, seen)
    peaks = residuals.complex_peaks(4)
    additions = [peaks[:1], residuals.real_peaks()[:1]]
    clear = [x for x in peaks if x.gain > max(12 * seen.channels + 20, peaks[0].gain / 20)]
    if len(clear) > 1:
        additions.append(clear)
    tone = residuals.sinusoid()
    chance = np.log(len(residuals.white)) + 2 * seen.channels
    if sinusoids and tone.gain > max(chance + 3, 0.3 * peaks[0].gain):
        additions.append([tone])
    additions.sort(key=lambda added: -sum(peak.gain for peak in added))
    return [adding(model, added) for added in additions]


def shrinking(model: ModalForm, seen: Observations) -> Iterator[ModalForm]:
    """The likeliest ways to gain evidence by making the model simpler."""
    for real in (True, False):
        for j in weakest_first(model, seen, real)[:1]:
            yield without(model, j)
    if len(model.sinusoid_hz):
        yield without_sinusoid(model, weakest_sinusoid(model, seen))
    yield from made_real(model)
    for j in np.argsort(-model.poles.real)[:6]:
        pole = model.poles[j]
        if pole.imag * seen.duration > 40 and abs(pole.real) * seen.duration < _SLOWEST_RINGING:
            rest = without(model, j)
            converted = adding(rest, [Residuals(rest, seen).sinusoid(pole.imag)])
            if seen.log_likelihood(converted) > seen.log_likelihood(model) - 30 * seen.channels:
                yield converted


def made_real(model: ModalForm) -> Iterator[ModalForm]:
    """With a real mode in the place of a heavily damped complex one."""
    damping = -model.poles.real / np.abs(model.poles)
    for j in np.argsort(-damping)[np.sum(model.poles.imag == 0) :][:2]:
        if damping[j] > 0.4:
            shape = _own(model, j).shape
            turned = (shape * np.exp(-0.5j * np.angle(shape @ shape))).real
            yield adding(without(model, j), [Peak(0, complex(-abs(model.poles[j])), turned)])


def rearranging(model: ModalForm, seen: Observations) -> Iterator[ModalForm]:
    """Further neighbours, for when the likeliest ones have failed."""
    residuals = Residuals(model, seen)
    for peak in residuals.complex_peaks(2)[1:] + residuals.real_peaks()[1:]:
        yield adding(model, [peak])
    rates, real = -model.poles.real, np.flatnonzero(model.poles.imag == 0)
    yield from _smoothed(model, seen)
    if len(real) > 1:
        ordered = real[np.argsort(rates[real])]
        i = int(np.argmin(np.diff(np.log(rates[ordered]))))
        yield _merged(model, ordered[i], ordered[i + 1])
    damping = np.where(model.poles.imag > 0, rates / np.abs(model.poles), 0)
    if damping.max(initial=0) > 0.5:
        yield _split(model, int(np.argmax(damping)))
    for k in np.argsort(-np.linalg.norm(model.phasors, axis=0))[:3]:
        pole = complex(-1 / seen.duration, 2 * np.pi * model.sinusoid_hz[k])
        yield adding(without_sinusoid(model, k), [Peak(0, pole, model.phasors[:, k] / np.sqrt(2))])


def _own(model: ModalForm, j: int) -> Peak:
    """Mode j on its own, with its shape scaled to unit variance."""
    return Peak(0, complex(model.poles[j]), model.shapes[:, j] * np.sqrt(mode_variances(model)[j]))


def _smoothed(model: ModalForm, seen: Observations) -> Iterator[ModalForm]:
    """With a faster real mode that cancels the roughest one's forcing, at two rates."""
    rates = np.where(model.poles.imag == 0, -model.poles.real, 0)
    if not rates.any():
        return
    j = int(np.argmax(mode_variances(model) * np.sum(abs(model.shapes) ** 2, axis=0) * rates))
    states = np.append(np.arange(len(model.forcing)), np.flatnonzero(model.mode_of_state == j))
    top = seen.omega_range[1]
    for rate in (max(np.sqrt(rates[j] * top), 3 * rates[j]), max(top / 2, 5 * rates[j])):
        yield replace(
            model,
            poles=np.append(model.poles, -rate),
            shapes=np.column_stack([model.shapes, -0.9 * model.shapes[:, j]]),
            forcing=model.forcing[np.ix_(states, states)],
            excitation=None,
        )


def _merged(model: ModalForm, i: int, j: int) -> ModalForm:
    """Two real modes as one heavily damped complex mode: the way through critical damping."""
    pair = with_modes(model, [i, j])
    natural = np.sqrt(pair.poles.real.prod())
    values, vectors = np.linalg.eigh(pair.observation @ pair.covariance @ pair.observation.T)
    shape = np.sqrt(abs(values[-1])) * vectors[:, -1] + 0j
    if len(values) > 1:
        shape += 1j * np.sqrt(abs(values[-2])) * vectors[:, -2]
    return adding(without(model, i, j), [Peak(0, natural * (-0.8 + 0.6j), shape)])


def _split(model: ModalForm, j: int) -> ModalForm:
    """A heavily damped complex mode as two real ones that start out with the same forcing."""
    states = np.flatnonzero(model.mode_of_state == j)
    rest = np.delete(np.arange(len(model.forcing)), states)
    rate = -model.poles[j].real
    order = np.concatenate([rest, states])
    return replace(
        model,
        poles=np.append(np.delete(model.poles, j), [-rate / 1.5, -rate * 1.5]),
        shapes=np.column_stack(
            [np.delete(model.shapes, j, 1), model.observation[:, states] + 1e-9]
        ),
        forcing=model.forcing[np.ix_(order, order)],
        excitation=None,
    )
