"""Talking to a NATS broker, for the `nats` sink and `emictl ward`."""
