"""The config file. `docs/config.md` describes its keys."""

from emi_daemon._internal.config._load import load_config, parse_config
from emi_daemon._internal.config._model import Config, DeviceConfig, SinkConfig, SocketConfig
from emi_daemon._internal.config._problems import ConfigError, Problems, parse_options, validated

__all__ = [
    "Config",
    "ConfigError",
    "DeviceConfig",
    "Problems",
    "SinkConfig",
    "SocketConfig",
    "load_config",
    "parse_config",
    "parse_options",
    "validated",
]
