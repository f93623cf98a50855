"""Fitting a model's parameters by a filter's likelihood.

Start at `analysis`. `problem` and `unknowns` say what is fitted, `likelihood` evaluates it along
the steps of `plans`, `search` finds its peak, `uncertainty` the intervals, `identifiability` what
has none, and `validation` tries the fit on records.
"""
