"""The service on Kafka: leading, standing by, committing and recovering."""
