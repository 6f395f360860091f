"""The records that restock writes to its Kafka topics."""
