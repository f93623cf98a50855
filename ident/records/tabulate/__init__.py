"""Making a table of data that are not laid out as one.

`arrays` takes arrays and named variables, and `frames` takes data frames. The file formats use
these too, once their library has decoded a file.
"""
