"""Serial ports, and the one runner that drives every adapter."""
