"""`ModalModel`: a modal form that can weigh, simulate and smooth a record."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ident.errors import InputError
from ident.modes.likelihood.observations import Observations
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
    """

    def log_likelihood(
        self, source: Any, *, band: tuple[float, float] | None = None, **reading: Any
    ) -> float:
        """The log density of a record, or of its Fourier coefficients in a band (Hz)."""
        seen = Observations(self._record(source, reading), band)
        return seen.log_likelihood(seen.standardised(self))

    def simulate(
        self, time: ArrayLike, *, seed: int = 0, names: Sequence[str] | None = None
    ) -> Record:
        """An exact, stationary sample at these increasing times (s), with measurement noise."""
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

    def _record(self, source: Any, reading: dict[str, Any]) -> Record:
        record = read_record(source, **reading)
        if len(record.names) != len(self.shapes):
            raise InputError(
                f"the model has {len(self.shapes)} channels and the record has {len(record.names)}"
            )
        return record


def as_model(form: ModalForm) -> ModalModel:
    return ModalModel(**vars(form))
