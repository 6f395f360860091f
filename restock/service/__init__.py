"""The live loop with its HTTP face, and the `count` worker."""
