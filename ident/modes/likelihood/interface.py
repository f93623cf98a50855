"""What every route to a record's likelihood offers. `Observations` picks among them."""

from collections.abc import Callable
from typing import Protocol

from ident.arrays import Array
from ident.modes.model.system import Layout

Gradient = Callable[[], Array]


class Likelihood(Protocol):
    @property
    def counts(self) -> Array:
        """How many numbers each channel contributes."""

    def evaluate(
        self, layout: Layout, systems: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Gradient]:
        """The log-likelihood of each flat system, and a function that gives their gradients.

        `keep` says that the gradients will be asked for, and `lanes` that many batches follow.
        """
