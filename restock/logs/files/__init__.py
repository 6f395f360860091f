"""From the paths that a user gives to blocks of text."""
