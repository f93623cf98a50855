"""Choosing an estimator and its settings."""
