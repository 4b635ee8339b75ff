import pytest

from emi_daemon._internal.devices.recordable import ReadingFilter
from protocols import Values


@pytest.mark.parametrize(
    "bad",
    [
        Values({"a": "7"}),
        Values({"a": 1j}),
        Values({"a": 1}, signal="No Name"),
        Values({"\ud800": 1}),
    ],
)
def test_bad_values_are_refused_after_good_ones_and_when_they_come_again(bad):
    good, checker = Values({"a": 1}, 7), ReadingFilter()
    checker.recordable([good])
    assert checker.recordable([good, bad, bad, good]) == [good, good]
    assert "Values cannot be recorded" in str(checker.error)
