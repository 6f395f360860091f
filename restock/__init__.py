"""A streaming replication controller for cache fleets."""
