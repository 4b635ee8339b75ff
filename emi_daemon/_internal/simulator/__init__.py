"""Simulated devices on ptys. `docs/simulators.md` describes them."""
