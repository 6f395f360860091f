"""The `restock count` worker, which turns a share of the input into summaries."""
