"""Writing to topics: events, plans and rejected records."""
