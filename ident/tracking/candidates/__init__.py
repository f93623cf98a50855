"""The models that follow a stream side by side. Start at `follower`."""
