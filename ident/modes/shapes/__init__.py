"""Mode shapes, and what a modal test does with them.

`uncertainty` gives a shape its intervals, and `setups` merges the shapes of several recordings.
`geometry` puts sensors on the structure, `comparison` sets two results side by side, and
`universal` reads and writes the universal files that other programs exchange.
"""
