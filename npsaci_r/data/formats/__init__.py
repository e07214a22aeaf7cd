"""A reader for each file format and kind of data frame."""
