"""Carleman's embedding of a nonlinear model in a bilinear one. Start at `embedding`."""
