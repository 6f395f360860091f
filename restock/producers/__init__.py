"""Writes events, summaries, plans and rejected records to Kafka's topics."""
