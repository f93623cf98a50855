"""What a tracker reports."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from ident.modes.findings import Mode


@dataclass(frozen=True)
class Alarm:
    """Something to look at.

    Attributes:
        kind: "growing", "low_damping", "forced" or "anomaly".
        frequency_hz: That of the mode, or of a line in the prediction errors, if there is one.
        mode: The identity of the mode at fault, as in `Snapshot.modes`.
    """

    kind: str
    frequency_hz: float | None = None
    mode: int | None = None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The modes at one time (s), by identity, and the alarms that stand.

    A mode keeps its identity for as long as it can be followed, and gets it back if it returns.
    `events` holds the times (s) of the trips and blows since the snapshot before.
    """

    time: float
    modes: Mapping[int, Mode]
    alarms: tuple[Alarm, ...]
    channels: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...] = ()
    events: tuple[float, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """One line of `ident track --json`."""
        return {
            "format": 1,
            "time": self.time,
            "modes": [
                {"id": key, **mode.to_dict(self.channels)} for key, mode in self.modes.items()
            ],
            "alarms": [asdict(alarm) for alarm in self.alarms],
            "events": [{"time_s": time} for time in self.events],
            "warnings": list(self.warnings),
        }

    @staticmethod
    def from_dict(content: Mapping[str, Any], channels: tuple[str, ...]) -> "Snapshot":
        """The inverse of `to_dict`."""
        return Snapshot(
            content["time"],
            {mode["id"]: Mode.from_dict(mode) for mode in content["modes"]},
            tuple(Alarm(**alarm) for alarm in content["alarms"]),
            channels,
            tuple(content["warnings"]),
            tuple(event["time_s"] for event in content.get("events", ())),
        )
