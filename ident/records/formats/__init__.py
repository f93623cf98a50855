"""The file formats that are read, one file a format."""
