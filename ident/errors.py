"""The two ways a call can fail."""


class InputError(ValueError):
    """The record, model or option given is unusable. The message names the cause."""


class ComputationError(RuntimeError):
    """The input was valid, but the computation failed. The message says what to try."""
