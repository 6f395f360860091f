"""This module prints text: results on standard output, and all else on standard error."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence

from restock.support.wording import printable


def note(text: str) -> None:
    """Print one line on standard error, with control characters escaped."""
    print(printable(text), file=sys.stderr)


def print_lines(lines: Iterable[str]) -> None:
    """Print lines with control characters escaped, as names and keys in them are untrusted."""
    for line in lines:
        print(printable(line))


def print_result(data: object, lines: Iterable[str], as_json: bool) -> None:
    if as_json:
        print(json.dumps(data, indent=2))
    else:
        print_lines(lines)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Yield a table's lines, with the first column aligned left and the others aligned right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *rest in (header, *rows):
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
