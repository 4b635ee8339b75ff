"""The ward's side of a NATS broker, behind `emictl ward`. See `docs/nats.md`."""
