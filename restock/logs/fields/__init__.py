"""From a field's text to its value."""
