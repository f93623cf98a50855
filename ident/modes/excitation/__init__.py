"""Records that are not steady: events, measured inputs and a forcing level that varies.

Start at `causes`, which decides which of these a record needs. The likelihood that they share is in
`ident.modes.likelihood.regression`.
"""
