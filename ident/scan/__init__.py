"""Modes in sliding windows over many or long files."""
