"""The likelihood of a record under a modal model. Start at `observations`."""
