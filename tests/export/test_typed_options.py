"""Numbers and ranges as people type them."""

import pytest

from emi_daemon._internal.cli.emictl import main
from tests.sessions.support import record


@pytest.fixture
def folder(tmp_path):
    record(tmp_path, 0, 5, "P-017", "a")
    return tmp_path


def test_an_interval_may_have_a_decimal_comma(folder):
    mark = ["amend", str(folder), "--at=1s", "--mark=x"]
    export = ["export", str(folder), "--format=csv", f"--out={folder}"]
    assert main(mark) == main([*export, "--interval=0,5"]) == 0
    (table,) = folder.glob("*_table.csv")
    assert [row.split(",")[2] for row in table.read_text().splitlines()[1:4]] == ["0", "0.5", "1"]


def test_a_range_outside_the_data_gets_no_advice_on_formats(folder, capsys):
    assert main(["export", str(folder), "--format=edf", "--from=1h", f"--out={folder}"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "the recordings run from" in line
