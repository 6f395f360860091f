"""The simulations by which the controller chooses a layout and checks its own plan."""
