"""`ModalModel`: a modal form that can weigh, simulate and smooth a record."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ident.arrays import Array
from ident.errors import InputError
from ident.modes.likelihood.driven import as_fitted
from ident.modes.model.modal_form import ModalForm
from ident.modes.model.simulate import sample_values
from ident.modes.smoothing import Smoothed, smooth
from ident.records import Record, read_record


class ModalModel(ModalForm):
    """Modes driven by white noise, seen on M channels:

        dz_j = poles[j] z_j dt + dW_j
        y(t) = mean + Re(shapes @ z) + Re(phasors @ exp(2 pi i sinusoid_hz (t - epoch_s))) + noise

    A pole -a + i w (1/s) is a complex mode if w > 0 and a real mode if w = 0. The states are
    Re z_j and, for a complex mode, Im z_j, mode by mode. `forcing` is the covariance of dW over
    those states, per second. By default the modes are independent and each state has unit
    variance, so that `abs(shapes)` is each mode's standard deviation in each channel.

    A complex mode grows if a < 0. `excitation` holds the events, measured inputs and forcing level
    that were fitted to one record, and is None for a steady one. With it, the methods below follow
    that record's own times.

    Example:
        ```python
        model = ident.ModalModel([ident.ModalModel.pole(0.5, 0.05)], [[1.0]], noise_sd=0.1)
        record = model.simulate(np.arange(600) / 10)
        ```
    """

    def log_likelihood(
        self, source: Any, *, band: tuple[float, float] | None = None, **reading: Any
    ) -> float:
        """The log density of a record, or of its Fourier coefficients in a band (Hz)."""
        seen = as_fitted(self._record(source, reading), band, self)
        return seen.log_likelihood(seen.standardised(self))

    def simulate(
        self, time: ArrayLike, *, seed: int = 0, names: Sequence[str] | None = None
    ) -> Record:
        """An exact sample at these increasing times (s), with measurement noise.

        A steady model's is stationary, and a growing mode starts at rest.
        """
        blank = Record(time, np.zeros((np.size(time), len(self.shapes))), names)
        return replace(blank, values=sample_values(self, blank.time, seed), source="simulation")

    def smooth(self, source: Any, *, at: ArrayLike | None = None, **reading: Any) -> Smoothed:
        """The modes' amplitudes and the noise-free channels, given the whole record.

        `at` lists the times wanted (s), by default the record's own. A time in a gap fills it,
        and a time after the end is a forecast. The model's parameters are taken as known.
        """
        record = self._record(source, reading)
        time = record.time if at is None else np.asarray(at, dtype=float).ravel()
        if not np.isfinite(time).all():
            raise InputError("the times to smooth at must be finite")
        return smooth(self, record, time)

    def frequency_response(self, frequency_hz: ArrayLike) -> Array:
        """Each channel's complex response to each measured input, in its unit over the input's.

        The axes are frequencies (Hz), channels and inputs.
        """
        if not (self.excitation and self.excitation.inputs.size):
            raise InputError("this model has no measured input; name one with inputs= or --input")
        fitted, hz = self.excitation, np.atleast_1d(np.asarray(frequency_hz, dtype=float))
        step, turn = fitted.input_s[1] - fitted.input_s[0], 2j * np.pi * hz[:, None]
        if not (np.abs(hz) * step <= 0.5 + 1e-6).all():
            raise InputError(f"the response is known only up to {0.5 / step:.6g} Hz")
        residues = self.shapes.T[:, :, None] * fitted.gains[:, None] / 2
        response = np.tensordot(np.exp(-turn * fitted.tap_s), fitted.taps, 1)
        for poles, residue in ((self.poles, residues), (self.poles.conj(), residues.conj())):
            response -= np.tensordot(1 / np.expm1((poles - turn) * step), residue, 1)
        return response

    def _record(self, source: Any, reading: dict[str, Any]) -> Record:
        record = read_record(source, **reading)
        if len(record.names) != len(self.shapes):
            raise InputError(
                f"the model has {len(self.shapes)} channels and the record has {len(record.names)}"
            )
        if (
            self.excitation
            and len(self.excitation.start_s)
            and record.time[0] > self.excitation.end_s[-1]
        ):
            raise InputError(
                "the model's events and inputs belong to an earlier record; use "
                "dataclasses.replace(model, excitation=None) for a steady one"
            )
        return record


def as_model(form: ModalForm) -> ModalModel:
    return ModalModel(**vars(form))
