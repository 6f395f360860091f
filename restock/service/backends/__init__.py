"""Where the service gets its events and sends its plans: Kafka, or a log file."""
