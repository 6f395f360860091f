"""Reads Kafka's topics: events become windows and rejects, and plans are read in whole rounds."""
