"""Running the daemon and clients without root's privileges."""

import os
import shutil

import pytest

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to act as another user")

# Root without its capabilities obeys file modes, and can still reach this checkout.
WITHOUT_PRIVILEGES = (
    ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if shutil.which("setpriv") else None
)
