"""These commands run the service, a worker or an agent, or talk to the service or to Kafka."""
