"""Waiting on a condition, where a sleep would be too short or too long."""

import time


def wait_until(condition, what, timeout=60):
    """Poll until `condition()` is true, and return its value."""
    began = time.monotonic()
    while not (value := condition()):
        if (waited := time.monotonic() - began) > timeout:
            raise AssertionError(f"waited {timeout} s for {what}")
        time.sleep(min(0.02 + waited / 10, 0.3))  # asking takes CPU from what is awaited
    return value
