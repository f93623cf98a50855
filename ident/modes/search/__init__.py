"""Choosing the numbers of modes: starts, moves, fits and evidence. Start at `counts`."""
