"""Waiting on conditions. The limits are generous because they only matter when a test fails."""

import time

PATIENCE = 30.0


def wait_until(condition, what="the condition", timeout=PATIENCE):
    """The first true result of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result
