"""Lab Streaming Layer outlets: `type = "lsl"`. See `docs/lsl.md`."""

from emi_daemon.sinks.lsl._sink import LslSink

__all__ = ["LslSink"]
