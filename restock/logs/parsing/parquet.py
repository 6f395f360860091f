"""This module reads Parquet logs. Their columns are bound to fields as any other table's are."""

import tempfile
from collections.abc import Iterator

import polars as pl

from restock.errors import InputError
from restock.logs.files.unpacking import Chunks, CutOff
from restock.logs.parsing.parser import Parser
from restock.logs.parsing.splitters import Part

MAGIC = b"PAR1"
BATCH_ROWS = 250_000


def parquet_parts(chunks: Chunks, parser: Parser) -> Iterator[Part]:
    """Yield the fields of a Parquet file's rows, in batches.

    Parquet keeps its index at the end, so the chunks are first copied to a seekable temporary file.
    """
    with tempfile.TemporaryFile(prefix="restock-") as copy:
        try:
            copy.writelines(chunks)
            copy.seek(0)
            table = pl.scan_parquet(copy)
            yield from _parts(table, parser)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, CutOff, OSError) as error:
            cause = str(error).partition("\n")[0] or "it is cut off"
            raise InputError(f"{parser.name}: cannot be read as Parquet: {cause}") from None


def _parts(table: pl.LazyFrame, parser: Parser) -> Iterator[Part]:
    while nested := [name for name, kind in table.collect_schema().items() if kind == pl.Struct]:
        table = table.unnest(nested, separator=".")
    columns = table.collect_schema().names()
    binding = parser.binder.accept(parser.binder.bind(columns), columns)
    table = table.select(pl.selectors.by_name(binding.wanted).cast(pl.String))
    while len(batch := table.slice(parser.lines, BATCH_ROWS).collect()):
        fields = binding.fields(batch)
        rows = fields.with_columns(
            line=pl.int_range(1, pl.len() + 1) + parser.lines,
            text=pl.concat_str(pl.all().fill_null(""), separator=","),
            ended=True,
            reason=pl.lit(None, pl.String),
        )
        parser.lines += len(rows)
        yield parser.labelled(binding.format, rows)
