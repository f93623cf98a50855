"""The ranking of estimators."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from ident.filters.method import Method

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Contender:
    """An estimator's results on the held-out data. What does not apply to it is NaN.

    Attributes:
        score: A log likelihood or an error, as the objective says.
        untuned_score: The same at the default settings, which are kept if they do nearly as well.
        nis: The mean squared innovation over its variance, for each output. It should be near 1.
        nees: The same for the error in the state.
        lost: The tracks that diverged, or ended over three spreads from the truth. They count in
            the score, and are left out of `nis`, `nees` and `rmse`.
        rmse: Each state's, averaged over the paths.
        microseconds: The time that a sample took. It has no part in the ranking.
    """

    method: Method
    score: float
    untuned_score: float
    nis: float
    nees: float
    lost: int
    rmse: Mapping[str, float]
    microseconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The estimators that `tune` tried.

    Attributes:
        objective: "likelihood", for which higher is better, or "error", for which lower is.
        description: The objective, stated in full.
        runs: The number of tracks on which each estimator was judged.
        ranking: Each estimator's settings and scores, the best first.
    """

    model: str
    objective: str
    description: str
    runs: int
    ranking: tuple[Contender, ...]
    warnings: tuple[str, ...]
    command: str = ""

    @property
    def best(self) -> Method:
        """The winner's settings, which `estimate`, `Filter` and `export_c` take."""
        return self.ranking[0].method

    def to_dict(self) -> dict[str, Any]:
        """What `ident tune --json` prints."""
        content = {x.name: getattr(self, x.name) for x in fields(self) if x.name != "command"}
        ranking = [vars(each) | {"method": each.method.to_dict()} for each in self.ranking]
        return content | {"ranking": ranking, "best": self.best.to_dict()}

    def to_frame(self) -> "pd.DataFrame":
        """One row an estimator, the best first."""
        import pandas as pd

        rows: list[Any] = [vars(each) | {"method": str(each.method)} for each in self.ranking]
        for row in rows:
            row.update({f"rmse_{name}": value for name, value in row.pop("rmse").items()})
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return f"TuneResult({self.model}: {self.best} is the best of {len(self.ranking)})"
