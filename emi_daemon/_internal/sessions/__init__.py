"""Recordings as sessions: one subject's time at one bed. Every call blocks on the disk.

`catalogue` alone decides what belongs to a session, and `message_reader` reads one. Export, decode,
print, the viewer and the public reader only render what these give.
"""
