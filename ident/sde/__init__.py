"""Nonlinear stochastic models: their files, their equations, and following them through time.

Start at `model`. `language` turns a model's text into CasADi graphs, `signals` matches a record to
it, `stepper` carries any state from row to row, and `simulation` draws paths.
"""
