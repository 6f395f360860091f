"""These modules convert the text of a log's fields into values, such as times and keys."""
