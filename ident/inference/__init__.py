"""Optimisation, evidence and sampling for any smooth posterior in unconstrained coordinates."""
