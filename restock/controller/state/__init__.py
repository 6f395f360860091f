"""What the controller knows about the fleet when it decides."""
