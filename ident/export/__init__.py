"""Filters as self-contained C99."""
