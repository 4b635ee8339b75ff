"""The CSM's keys in the config file."""

from typing import Literal

from protocols import Settings


class CsmSettings(Settings):
    crc_start: Literal[0x0000, 0xFFFF] = 0x0000
