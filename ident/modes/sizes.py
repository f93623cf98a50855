"""Every size at which the analysis changes its strategy, each with its reason.

None of them changes the model. They trade time against how thoroughly it is searched and weighed.
"""

MANY_PEAKS = 5
"""From this many plain peaks on, the record is split into groups that are fitted apart."""
MANY_MODES = 8
"""The same for a count that is given, and for modes that events or inputs drive."""
MANY_BLOWS = 3
"""From this many events on, they may be all that drives the modes, though none stands out."""
SHARP = 0.025
"""Peaks damped less than this need no joint fit, which would lose most of many channels."""
COSTLIEST_JOINT = 30_000
"""Values beyond which a joint search takes minutes, if the record has events or is uneven."""
LONGEST_KICK = 50
"""Rows. A longer event that the modes' response does not explain is left out as a disturbance."""
MOST_CHANNELS = 100
"""In a joint fit that was told to keep them all. Its kernels grow with their cube."""
FEWEST_SPLIT, SPARSEST_SPLIT = 128, 2.5
"""A record is split only with this many samples, and no more than this many grid points to each."""
MOST_STATES = 100
"""In one joint fit. Its compiled filter grows with the square of this."""
MOST_SEARCHED, MOST_FITTED = 12, 32
"""Channels in one joint fit: in a search, and with the counts given. Its parameters grow with
channels times states, so more channels are first reduced to principal components."""
COMPONENTS = 6
"""How many principal components stand for the channels then."""
LARGE_MODEL = 16
"""With more states than this, fits are slow and the least promising moves are left out."""
COSTLIEST_HESSIAN = 1e7
"""Values times parameters beyond which differencing the gradient takes minutes, and Fisher
information stands in for the Hessian."""
SPARSEST_GRID = 4
"""With more grid points a sample than this, stepping straight over the gaps is quicker."""
LARGEST_GRID = 20
"""Grid points a sample, beyond which the grid for spectra is made coarser to bound its memory."""


def affordable_states(values: float, channels: int) -> int:
    """The search's default limit: a fit's cost grows with values, channels and states together."""
    return 24 if values * channels > 200_000 else min(max(150 // channels, 24), 40)


def whittle_is_quicker(samples: int, channels: int) -> bool:
    """Than the exact likelihood, whose cost stops growing with a long record's length. Whittle's
    grows with the cube of the channels, and saves nothing on a short record."""
    return channels <= 8 and 2000 <= samples <= 150_000 and samples * channels >= 12_000


def longest_bridge(samples: int) -> float:
    """With events or inputs, the steps in a gap beyond which the state after it is fitted anew.
    That loses a little information, and spares filling the gap."""
    return max(20.0, samples / 200)


def filter_is_needed(holes: float, values: int) -> bool:
    """With events or inputs, whether the Kalman filter takes the place of Fourier coefficients,
    given the part of an even grid that lacks a row. The filter is about ten times as slow."""
    return values <= 30_000 and holes > (0.002 if values <= 10_000 else 0.05)


def response_is_cheap(values: int, states: int) -> bool:
    """With events or inputs, whether every neighbour of the leading model can be tried. A fit then
    runs a regression over the whole record at each step."""
    return (values + 2000) * states <= 60_000 and states <= 8


def response_is_costly(values: int, states: int) -> bool:
    """With events or inputs, whether a fit stops within half a nat of its peak, after few steps.
    The last nats come slowly, from the forcing's sizes, and hardly move a pole."""
    return values * states > 400_000


def level_is_affordable(values: int, states: int) -> bool:
    """Whether a varying forcing level is fitted unasked. It needs the full filter on every row."""
    return values * states**2 <= 4e6


def scatter_is_affordable(values: int, states: int) -> bool:
    """Whether the poles' robust intervals are worked out though no residual check has failed. They
    take a pass of the full filter for each state."""
    return values * states**3 <= 3e7
