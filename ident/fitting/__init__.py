"""Fitting a model's parameters by a filter's likelihood.

Start at `analysis`. `problem` and `unknowns` say what is fitted, `likelihood` evaluates it,
`search` finds its peak, `uncertainty` the intervals, and `validation` tries the fit on records.
"""
