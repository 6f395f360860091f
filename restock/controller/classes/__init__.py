"""Learning key families from traffic, and clustering them into classes of content."""
