"""Text for a terminal. Results go to standard output, everything else to standard error."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence

from restock.support.wording import printable


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_lines(lines: Iterable[str]) -> None:
    """They may hold strangers' names and keys."""
    for line in lines:
        print(printable(line))


def print_result(data: object, lines: Iterable[str], as_json: bool) -> None:
    if as_json:
        print(json.dumps(data, indent=2))
    else:
        print_lines(lines)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """The first column is names, and the rest are figures."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *rest in (header, *rows):
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
