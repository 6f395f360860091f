"""The service's HTTP API and its dashboard."""
