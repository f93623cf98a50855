"""Nonlinear stochastic models: their files, simulation, filters, fitting and tuning."""
