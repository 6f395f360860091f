"""Text for a terminal. Results go to standard output, everything else to standard error."""

import sys

from restock.model.wording import printable

__all__ = ["note", "printable"]


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)
