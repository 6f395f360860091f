"""Reading the summaries topic."""
