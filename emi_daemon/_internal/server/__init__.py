"""The Unix socket that clients use. `docs/socket.md` describes the protocol."""
