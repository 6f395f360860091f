"""From blocks of text to named fields."""
