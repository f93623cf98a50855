"""The version of ident."""

__version__ = "0.1.0"
