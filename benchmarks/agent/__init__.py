"""What the agent costs beside a real nginx or Varnish."""
