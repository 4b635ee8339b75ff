"""Random faults against the real daemon, and an audit of what it recorded."""
