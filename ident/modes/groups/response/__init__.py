"""Many modes that events or measured inputs drive. Start at `analysis.analyse`.

Given the poles, the response is linear in everything else, so only the poles are searched for. The
joint analysis also fits correlated random forcing, exactly, but can afford only a few modes.

In this folder a pole is counted in radians a sample.
"""
