"""Reads Kafka partitions from known offsets."""
