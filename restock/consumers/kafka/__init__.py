"""Reading Kafka partitions from known offsets."""
