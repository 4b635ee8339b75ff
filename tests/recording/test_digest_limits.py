"""What the digest cannot hold is still read whole, from the chunks."""

import numpy as np

from emi_daemon._internal.recording import read_values
from emi_daemon.messages import Values
from tests.recording.examples import T0, record


def values(device, **found):
    return Values(topic=f"{device}.values", t_us=T0, values=found)


def columns(path, device):
    found = read_values(path, f"{device}.values").columns
    return {name: column.tolist() for name, column in found.items()}


def test_more_values_than_a_digest_has_columns(tmp_path):
    many = {f"v{number}": number for number in range(300)}
    path, _ = record(tmp_path, [[values("monitor", **many), values("csm", csi=50)]])
    assert columns(path, "monitor") == {name: [value] for name, value in many.items()}
    assert columns(path, "csm") == {"csi": [50]}


def test_more_topics_than_a_digest_has(tmp_path, monkeypatch):
    monkeypatch.setattr("emi_daemon._internal.recording.digest._MAX_TOPICS", 2)
    path, _ = record(tmp_path, [[values(f"d{number}", csi=number) for number in range(4)]])
    assert [columns(path, f"d{number}")["csi"] for number in range(4)] == [[0], [1], [2], [3]]


def test_an_integer_that_no_float_can_hold_costs_no_other_reading(tmp_path):
    path, _ = record(tmp_path, [[values("csm", csi=each) for each in (1, 10**400, None, 4)]])
    np.testing.assert_array_equal(columns(path, "csm")["csi"], [1, np.nan, np.nan, 4])
