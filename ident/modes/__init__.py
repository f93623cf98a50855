"""Modes from ambient data."""
