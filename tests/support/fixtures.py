"""Fixtures for every test."""

import os
import shutil
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.support.bed import Bed


@contextmanager
def open_bed(name="test-bed"):
    """A `Bed` in a folder of its own. pytest's folders are too deep for a socket's address."""
    bed = Bed(Path(tempfile.mkdtemp(prefix="emi-test-")), name)
    try:
        yield bed
    finally:
        bed.close()
        if bed.process and "PYTEST_VERSION" in os.environ:
            print(bed.log)  # shown when the test fails
        shutil.rmtree(bed.folder, ignore_errors=True)


@pytest.fixture
def make_bed():
    with ExitStack() as beds:
        yield lambda name="test-bed": beds.enter_context(open_bed(name))


@pytest.fixture
def bed(make_bed):
    return make_bed()
