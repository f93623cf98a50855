"""Modes in sliding windows over many or long files.

Start at `analysis.scan_modes`. `sources` lists the records, `work` picks the `windows` that the
`checkpoint` lacks, `pools` fits them, and `rows` makes the table.
"""
