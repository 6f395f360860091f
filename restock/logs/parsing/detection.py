"""This module chooses the `LineSplitter` for a file by looking at its first lines."""

from statistics import mode

import polars as pl

from restock.logs.findings import excerpt
from restock.logs.formats import FORMATS, cloudfront
from restock.logs.parsing.binding import Binder, UnknownFormat
from restock.logs.parsing.splitters import LineSplitter
from restock.logs.parsing.splitters.delimited import explain_table, find_table
from restock.logs.parsing.splitters.directives import FIELDS_LINE, DirectivesSplitter
from restock.logs.parsing.splitters.json_lines import JsonLinesSplitter
from restock.logs.parsing.splitters.pattern import PatternSplitter

SAMPLE_LINES = 1000


def detect(lines: pl.DataFrame, binder: Binder) -> LineSplitter:
    """Return the splitter that fits these lines, or raise `UnknownFormat` with advice."""
    if binder.format and binder.format.pattern:
        return PatternSplitter(binder, binder.format)
    text = lines["text"].head(SAMPLE_LINES)
    if text.str.contains(FIELDS_LINE).any() or text.str.contains("^#[A-Z][a-z-]+:").all():
        return DirectivesSplitter(binder)
    if text.str.contains(cloudfront.FIRST_LINE).any() and "x-edge-location" not in text[0].lower():
        width = mode(text.str.count_matches("\t", literal=True)) + 1
        return DirectivesSplitter(binder, " ".join(cloudfront.STANDARD_HEADER.split()[: width + 1]))
    objects = text.str.contains(r'^\s*\{\s*".*\},?$').sum()
    if 2 * objects >= len(text):
        return JsonLinesSplitter(binder)
    if table := find_table(lines, binder):
        return table
    patterns = [] if binder.format else [format for format in FORMATS if format.pattern]
    matches = [text.str.contains(format.pattern or "").sum() for format in patterns]
    if max(matches, default=0) > objects:
        return PatternSplitter(binder, patterns[matches.index(max(matches))])
    if objects:
        return JsonLinesSplitter(binder)
    if 2 * text.str.count_matches(r"[\x01-\x08\x0e-\x1a]").sum() > len(text):
        raise UnknownFormat(f"{binder.file}: is not text, Parquet, gzip, zstd, bzip2 or xz")
    if text[0] in ("[", "{") or text[0].replace(" ", "").startswith("[{"):
        raise UnknownFormat(
            f"{binder.file}: JSON must have one object a line; "
            "rewrite it with jq -c . (or jq -c '.[]' for an array)"
        )
    explain_table(lines, binder)
    problem = f"not in the {binder.format.name} format" if binder.format else "unknown format"
    raise UnknownFormat(
        f"{binder.file}: {problem}; give --format an nginx log_format string, or number a table's "
        f"columns with --field (time=1); line {lines['line'][0]} is: {excerpt(text[0])}"
    )
