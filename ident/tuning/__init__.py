"""Ranking the estimators for a model, and tuning their settings.

Start at `analysis`. `objectives` holds what they are judged by.
"""
