from datetime import datetime

import numpy as np
import wfdb

from tests.export.support import T0, counts, export_all, marker, record, stream, with_wfdb


def test_header(tmp_path):
    data = counts(620)
    record(tmp_path, stream(data, T0 + 987_654), subject="P 7\n# forged")
    header = export_all(tmp_path, "wfdb").files[0]
    read = wfdb.rdrecord(str(header.with_suffix("")), physical=False)
    np.testing.assert_array_equal(read.d_signal, data)
    assert read.base_datetime == datetime(2026, 3, 1, 14, 30, 0, 987_654)
    assert (read.units, read.fmt) == (["uV", "uV"], ["16", "16"])
    assert [total % 65536 for total in read.checksum] == read.calc_checksum()
    assert read.init_value == list(data[0])
    assert read.comments[:2] == ["bed: or-3", r"subject: P 7\n# forged"]


def test_32_bit_counts(tmp_path):
    data = np.array([[2**31 - 1, 1 - 2**31], [0, -32768]])
    record(tmp_path, stream(data, scale=1.0, unit="count"))
    np.testing.assert_array_equal(with_wfdb(export_all(tmp_path, "wfdb").files[0]).physical, data)


def test_a_marker_too_long_for_one_annotation_takes_several(tmp_path):
    text = "麻酔x" * 100
    record(tmp_path, [*stream(counts(500)), marker(T0 + 20_000, text)])
    notes = with_wfdb(export_all(tmp_path, "wfdb").files[0]).notes
    assert [row for row, _, _ in notes] == [10, 10, 10]
    assert "".join(piece for _, _, piece in notes) == text


def test_a_second_export_is_a_whole_record_under_a_new_name(tmp_path):
    record(tmp_path, stream(counts(500)))
    export_all(tmp_path, "wfdb").files[0].unlink()  # only its signal file is in the way
    header, signal = export_all(tmp_path, "wfdb").files
    assert header.stem == signal.stem == "or-3_20260301T143000Z_ecg_2"
    assert with_wfdb(header).physical.shape == (500, 2)
