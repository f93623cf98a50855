"""From rows as they arrive to the clean blocks that are followed. Start at `intake`."""
