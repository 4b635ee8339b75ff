import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emi_daemon._internal.dsp import FilterDeriver, FilterSpec
from emi_daemon.errors import EmiError
from tests.dsp.ecg import derive, hum, messages

NOISE = np.random.default_rng(1).normal(2000, 500, (600, 2))


def filtered(text, inputs):
    return derive(FilterDeriver(FilterSpec.parse(text)), inputs)


def rows(outputs):
    return np.concatenate([message.data for message in outputs])


def gain_db(text, rate, hz):
    seconds = 80 if hz < 1 else 30
    tone = 1e6 * hum(seconds, rate, hz)
    output = rows(filtered(text, messages(tone, rate, ("EEG",), rows=len(tone))))[:, 0]
    settled = slice(-round(round(hz * 20) / hz * rate), None)
    return 20 * np.log10(max(output[settled].std() / tone[settled].std(), 1e-9))


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        *((name, name) for name in ("0.5-40", "0.05-25", "0.05-35", "0.12-25", "notch60", "none")),
        ("0.5-40 Hz", "0.5-40"),
        ("0,05-35", "0.05-35"),
        (" .50 Hz \u2013 40.0\u00a0Hz\n", "0.5-40"),
        ("Band-pass 1 to 30", "1-30"),
        ("notch60 + 0.5-40", "0.5-40+notch60"),
        ("0,5-40 Hz, 50 Hz notch", "0.5-40+notch50"),
        ("0.5-40 notch 50", "0.5-40+notch50"),
        ("notch100+notch50+notch50", "notch50+notch100"),
        ("high-pass 0.67", "highpass0.67"),
        ("0.5-", "highpass0.5"),
        ("0-40", "lowpass40"),
        ("LP:40Hz HP:0.5Hz", "0.5-40"),
        ("0.001-100000", "0.001-100000"),
        ("OFF", "none"),
    ],
)
def test_reads_filters_as_people_write_them(text, canonical):
    assert str(FilterSpec.parse(text)) == canonical
    assert FilterSpec.parse(canonical) == FilterSpec.parse(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty"),
        ("40", "'40' is not understood. Give a band"),
        ("0.5-40+nocth50", "'nocth50' is not understood"),
        ("0.5-40 kHz", "not understood"),
        ("40-0.5", "the lower corner comes first"),
        ("0.5-40+lowpass30", "more than one low-pass"),
        ("lowpass0", "a low-pass must lie between"),
        ("notch0", "a notch must lie between"),
        ("1-" + "9" * 400, "a low-pass must lie between"),
        ("notch50,60", "can be read in two ways"),
        ("0.5-1,000", "can be read in two ways"),
    ],
)
def test_says_what_is_wrong_with_a_filter(text, cause):
    with pytest.raises(EmiError, match=cause):
        FilterSpec.parse(text)


@given(
    st.lists(st.sampled_from(["notch", "hp", "lp", "50", "0", "1", ".", ",", "-", "+", " ", "hz"])),
    st.sampled_from([1, 62.5, 100, 1000]),
)
@settings(deadline=None)
def test_whatever_is_accepted_can_be_applied_and_read_back(words, rate):
    try:
        spec = FilterSpec.parse("".join(words))
    except EmiError:
        return
    (output,) = derive(FilterDeriver(spec), messages(NOISE[:20, 0], rate, ("EEG",)))
    assert FilterSpec.parse(str(spec)) == spec
    assert FilterSpec.parse(output.filter) == spec.at_rate(rate)
    assert np.isfinite(output.data).all()


@pytest.mark.parametrize("rate", [100, 1000])
@pytest.mark.parametrize(("low", "high"), [(0.05, 25), (0.05, 35), (0.12, 25), (0.5, 40), (1, 30)])
def test_a_band_is_3_db_down_at_its_corners_and_flat_between(rate, low, high):
    gains = [gain_db(f"{low}-{high}", rate, hz) for hz in (low, 8, high)]
    assert gains == pytest.approx([-3, 0, -3], abs=0.1)


def test_the_low_pass_falls_by_24_db_an_octave():
    assert gain_db("0.05-25", 1000, 50) == pytest.approx(-24, abs=0.5)


@pytest.mark.parametrize("rate", [100, 200, 500, 1000])
@pytest.mark.parametrize("hz", [50, 60])
def test_a_notch_removes_hum_and_little_else(rate, hz):
    assert gain_db(f"notch{hz}", rate, hz) < -60
    assert gain_db(f"notch{hz}", rate, hz + 0.1) < -19
    assert gain_db(f"notch{hz}", rate, 30) > -0.1


def test_the_diagnostic_high_pass_keeps_the_st_segment():
    pulse = np.r_[np.zeros(100), np.full(100, 3000), np.zeros(800)]  # 3 mV for 100 ms
    after = rows(filtered("highpass0.05", messages(pulse, 1000, ("ECG",))))[200:]
    assert np.abs(after).max() < 100


@pytest.mark.parametrize(
    ("text", "rate", "applied"),
    [
        ("0.5-70", 100, "highpass0.5"),
        ("0.5-40+notch60", 100, "0.5-40+notch40"),
        ("notch50", 50, "none"),
        ("60-90", 100, "none"),
    ],
)
def test_a_filter_is_adapted_to_a_low_rate_and_says_so(text, rate, applied):
    assert filtered(text, messages(NOISE[:, 0], rate, ("EEG",)))[0].filter == applied
    assert f"{text} is applied as {applied}" in FilterSpec.parse(text).warning_at(rate)
    assert FilterSpec.parse(text).warning_at(500) is None


def test_all_leads_are_filtered_and_keep_their_place_and_unit():
    (output,) = filtered("notch50", messages([[10, 3]] * 5, 500, ("II", "III"), index=9, run=2))
    assert output.channels == ("I", "II", "III", "aVR", "aVL", "aVF")
    assert output.physical() == pytest.approx(2.63 * np.array([[7, 10, 3, -8.5, 2, 6.5]] * 5))
    assert (output.topic, output.run, output.index) == ("ecg.filtered", 2, 9)


@pytest.mark.parametrize("size", [1, 13, 100])
def test_chunking_changes_nothing(size):
    whole, pieces = (
        rows(filtered("0.5-40+notch50", messages(NOISE, 500, ("II", "III"), n)))
        for n in (600, size)
    )
    assert np.array_equal(whole, pieces)


@pytest.mark.parametrize(("index", "run"), [(601, 1), (600, 2)])
@pytest.mark.parametrize(("text", "level"), [("0.5-40", 0), ("lowpass40+notch50", 9000)])
def test_nothing_rings_after_a_gap_or_in_a_new_run(text, level, index, run):
    before = messages(NOISE[:, 0], 500, ("EEG",))
    after = messages(np.full(20, 9000), 500, ("EEG",), index=index, run=run)
    assert (filtered(text, before + after)[-1].data == level).all()
