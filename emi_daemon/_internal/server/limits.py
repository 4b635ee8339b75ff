"""What one client may ask of the daemon. All are far above real use."""

MAX_CLIENTS = 256
MAX_LINE_BYTES = 65536
MAX_NESTING = 16
MAX_SUBSCRIPTIONS = 256
MAX_PATTERN_LENGTH = 128
MAX_MARKER_LENGTH = 4096
MAX_SUBJECT_LENGTH = 128
REQUESTS_PER_SECOND = 200
REQUEST_BURST = 1000


def max_backlog_bytes(devices: int) -> int:
    """What is held for a client that is behind. It lasts seconds, with any number of devices."""
    return max(1 << 20, devices << 18)
