import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from restock.support.order import in_order

SCHEMA = {"time": pl.Float64, "key": pl.String, "bytes": pl.Int64}
rows = st.tuples(
    st.integers(0, 6), st.sampled_from(["/a", "/b", "/é"]), st.none() | st.integers(0, 2)
)


@given(st.lists(rows, max_size=12))
def test_the_order_is_that_of_sorting_on_every_column(rows):
    frame = pl.DataFrame(rows, SCHEMA, orient="row")
    assert in_order(frame).equals(frame.sort(frame.columns))
