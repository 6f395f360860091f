"""These modules split blocks of text into lines, and lines into named fields."""
