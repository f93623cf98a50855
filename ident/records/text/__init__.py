"""Delimited text: its encoding, dialect, header and numbers. Start at `delimited`."""
