"""From a device's count to the host's clock, and from there to Unix time."""
