"""Estimating a model's states from a record, or predicting them without one.

Start at `analysis`. The Gaussian filters differ only in their `closures`, from which `graphs`
builds what is run, fitted and exported. `engines` and `particles` run a method over rows.
"""
