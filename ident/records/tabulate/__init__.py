"""Making a table, with one row a time and one column a channel, of data laid out otherwise.

`arrays`, `frames` and `datasets` take what is in memory; the file formats use them too, once their
library has decoded a file. `traces` puts channels with clocks of their own on common rows, and
`long_tables` (with `tags`) and `paired_tables` find such channels within a table.
"""
