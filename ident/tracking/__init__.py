"""Following modes as samples arrive.

Start at `tracker.Tracker`, or at `run.track`, which joins one to a file. `pipeline` gathers rows
into clean blocks with the parts in `stream`, and `monitor` starts on them and makes snapshots. In
between, `following` hands each block to the rival models in `candidates`, and deals with the
`disturbances`.
"""
