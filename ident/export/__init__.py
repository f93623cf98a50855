"""Filters as self-contained C99.

Start at `writing`. `cores` turns a filter's graphs into C, and `printing` fills the templates.
"""
