"""From time columns and stamps to increasing seconds. Start at `seconds`."""
