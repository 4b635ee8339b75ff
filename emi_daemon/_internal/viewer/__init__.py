"""The server behind `emictl view`. Its routes are private to the page in `static`."""

from emi_daemon._internal.viewer._serve import ViewerOptions, serve

__all__ = ["ViewerOptions", "serve"]
