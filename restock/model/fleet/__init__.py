"""The fleet: its nodes, the distances between them, and what is inferred about them."""
