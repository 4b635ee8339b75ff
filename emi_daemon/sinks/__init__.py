"""The sink interface. Sinks are found through the entry-point group `emi_daemon.sinks`."""

from emi_daemon.sinks._base import DeviceInfo, Sink, SinkContext, SinkSettings, SinkStatus

__all__ = ["DeviceInfo", "Sink", "SinkContext", "SinkSettings", "SinkStatus"]
