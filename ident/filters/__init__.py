"""Estimating a model's states from a record. Start at `analysis`."""
