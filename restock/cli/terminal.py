"""Text for a terminal. Results go to standard output, everything else to standard error."""

import sys


def printable(text: str) -> str:
    """Escape line breaks and control characters, so that text from a log stays one inert line."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)
