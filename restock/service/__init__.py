"""The live service with its HTTP API, and the `count` worker. Start reading at `loop.py`."""
