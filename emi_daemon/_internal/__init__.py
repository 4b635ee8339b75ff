"""How the daemon and its commands work. Any of it can change; see `docs/architecture.md`."""
