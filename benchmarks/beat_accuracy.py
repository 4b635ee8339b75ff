"""The beat detector against the cardiologists' labels of the MIT-BIH Arrhythmia Database.

Whole records are fed in pieces of 0.1 s. wfdb matches beats to labels within 150 ms, and the
counts are pooled. A beat is prompt if the piece that gave it ended within 0.5 s of it. The records
are in `mitdb` in the EMI_TEST_DATA folder.

    python -m benchmarks.beat_accuracy [--records] [--all]
"""

import argparse
import sys
import time
from collections import Counter

import numpy as np
import wfdb
from scipy.signal import resample_poly
from wfdb.processing import compare_annotations

from emi_daemon.dsp import BeatDetector
from tests.support.data import DATA

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
WINDOW_S, PIECE_S, PROMPT_S = 0.15, 0.1, 0.5
TARGET_F1, TARGET_PROMPT = 99.5, 99.0
# The channel and the rate. The targets apply to the first.
CASES = ((0, 360), (0, 100), (0, 1000), (1, 360))


def score(path, channel, rate):
    record = wfdb.rdrecord(str(path), channels=[channel])
    labels = wfdb.rdann(str(path), "atr")
    expected = np.rint(labels.sample[np.isin(labels.symbol, BEAT_SYMBOLS)] * rate / record.fs)
    signal = resample_poly(record.p_signal[:, 0], rate, int(record.fs), padtype="line")

    detector, piece = BeatDetector(rate), round(PIECE_S * rate)
    found, prompt = [], 0
    started = time.process_time()
    for first in range(0, len(signal), piece):
        for beat in detector.feed(signal[first : first + piece]):
            found.append(beat)
            prompt += first + piece - beat <= PROMPT_S * rate
    cpu_s = time.process_time() - started

    match = compare_annotations(expected.astype(int), np.array(found), round(WINDOW_S * rate))
    counts = {"true": match.tp, "missed": match.fn, "false": match.fp, "prompt": prompt}
    return Counter(counts, cpu_s=cpu_s, signal_s=len(signal) / rate)


def percentages(counts):
    true, missed, false = counts["true"], counts["missed"], counts["false"]
    return {
        "sensitivity": 100 * true / (true + missed),
        "predictivity": 100 * true / (true + false),
        "F1": 200 * true / (2 * true + missed + false),
        "prompt": 100 * counts["prompt"] / (true + false),
    }


def show(name, counts):
    shares = "  ".join(f"{key} {value:6.2f}%" for key, value in percentages(counts).items())
    print(
        f"{name:<19} {shares}  missed {counts['missed']:4}  false {counts['false']:4}  "
        f"{counts['signal_s'] / counts['cpu_s']:.0f} x real time"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--records", action="store_true", help="show each record")
    parser.add_argument("--all", action="store_true", help="add other rates and the other channel")
    options = parser.parse_args()
    paths = [header.with_suffix("") for header in sorted((DATA / "mitdb").glob("*.hea"))]
    if not paths:
        sys.exit("no records: set EMI_TEST_DATA to a folder that has MIT-BIH records in mitdb/")

    totals = []
    for channel, rate in CASES if options.all else CASES[:1]:
        totals.append(total := Counter())
        for path in paths:
            total.update(counts := score(path, channel, rate))
            if options.records:
                show(f"  record {path.name}", counts)
        show(f"channel {channel}, {rate} Hz", total)
    result = percentages(totals[0])
    if result["F1"] < TARGET_F1 or result["prompt"] < TARGET_PROMPT:
        sys.exit(f"missed the target: F1 {TARGET_F1}%, with {TARGET_PROMPT}% of beats prompt")


if __name__ == "__main__":
    main()
