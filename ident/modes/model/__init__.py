"""The modal model: its numbers, its coordinates and its priors. Start at `modal_model`."""
