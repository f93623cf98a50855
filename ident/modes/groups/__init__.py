"""The split analysis, for records with many modes or channels. Start at `split.analyse`.

Modes that lie many widths apart share almost no information. So each group of overlapping peaks is
fitted and weighed on its own window of frequencies, beside its neighbours and over a smooth floor.

Throughout this folder, frequencies and rates are counted in Fourier coefficients: a unit is one
cycle over the record's length.
"""
