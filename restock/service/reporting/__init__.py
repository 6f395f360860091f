"""What the service tells its operators: its status, metrics and explanations."""
