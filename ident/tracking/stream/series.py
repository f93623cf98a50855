"""From a stream's channels to the series that are followed, and back for shapes."""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ident.arrays import Array
from ident.modes.channels import Channels, Components
from ident.tracking.stream.blocks import Block
from ident.tracking.stream.decimation import Decimator


@dataclass
class Series:
    """The informative channels or their principal components, narrowed to any band."""

    reported: tuple[str, ...] = ()  # the channels that shapes refer to
    kept: Array = field(default_factory=lambda: np.empty(0, dtype=int))  # as in `Channels`
    positions: list[int] = field(default_factory=list)  # as in `Channels`
    components: Components | None = None
    narrowing: Decimator | None = None
    live: Array = field(default_factory=lambda: np.empty(0, dtype=bool))  # the series with data

    @staticmethod
    def of(channels: Channels, band: tuple[float, float] | None, step: float) -> "Series":
        """For a stream with samples `step` s apart. Every series begins live."""
        values = channels.record.values
        narrowing = Decimator.of(band[1], step, np.nanmedian(values, axis=0)) if band else None
        live = np.ones(values.shape[1], dtype=bool)
        return Series(
            channels.names, channels.kept, channels.positions, channels.components, narrowing, live
        )

    def __call__(self, block: Block) -> Block:
        """All the series, live or not, at the times where one of them has a value."""
        values = block[1][:, self.kept]
        block = block[0], self.components.of(values) if self.components else values
        time, values = self.narrowing(block) if self.narrowing else block
        present = np.isfinite(values).any(axis=1)
        return time[present], values[present]

    def on_channels(self, live_shape: Array) -> Array:
        """A shape on the live series, as one on the reported channels."""
        shape = np.zeros(len(self.live), dtype=complex)
        shape[self.live] = live_shape
        if self.components:
            shape = self.components.in_user_units(self.components.axes @ shape)
        return shape[self.positions]

    def set_live(self, live: Array, channels: tuple[str, ...], now: float) -> tuple[str, ...]:
        """Returns warnings that name the series which leave and return, among `channels`."""
        names = (
            [f"component {i + 1}" for i in range(len(live))]
            if self.components
            else [channels[i] for i in self.kept]
        )
        changes = {
            "left out for lack of data": self.live & ~live,
            "followed again": live & ~self.live,
        }
        self.live = live
        return tuple(
            f"From {now:.10g} s, {change}: {', '.join(compress(names, which))}."
            for change, which in changes.items()
            if which.any()
        )
