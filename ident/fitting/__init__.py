"""Fitting a model's parameters to records."""
