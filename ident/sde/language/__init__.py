"""The language of model files: their keys and their expressions. Start at `schema`."""
