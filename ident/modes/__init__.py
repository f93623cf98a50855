"""The modes of a record, and how many there are. Start at `analysis.find_modes`.

`model` holds what is fitted, `likelihood` how well it explains a record, `search` how the counts
are chosen, and `report` how the result is shown and saved.
"""
