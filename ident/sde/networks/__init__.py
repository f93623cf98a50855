"""AC networks of rotating machines, as models. Start at `model`."""
