"""Short cuts for evenly sampled rows, where the filter's gain settles. Start at `fixed_gain`."""
