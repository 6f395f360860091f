"""These modules find the files that a user names, and read them as blocks of text."""
