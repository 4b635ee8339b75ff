"""Recordings with known signals, and measuring a rendered sheet."""

from functools import cached_property

import numpy as np
import pypdfium2

from emi_daemon._internal.recording import RecordingWriter
from emi_daemon.messages import Samples
from emi_daemon.sinks import DeviceInfo

START_US = 1_772_375_400_000_000  # 2026-03-01 14:30:00 UTC
MEASURED = ("II", "III", "V1", "V2", "V3", "V4", "V5", "V6")
PIXELS_PER_MM = 10


def blocks(millivolts, rate=500, *, first=0, device="ecg", channels=MEASURED, unit="uV"):
    """Samples messages for rows in mV, of which the first is number `first` since `START_US`."""
    counts = np.rint(np.asarray(millivolts) * 1000).astype(np.int32)
    return [
        Samples(
            topic=f"{device}.samples",
            t_us=START_US + round((first + row) * 1e6 / rate),
            run=1,
            index=first + row,
            rate=rate,
            channels=channels,
            unit=unit,
            scale=1.0,
            data=counts[row : row + 50],
        )
        for row in range(0, len(counts), 50)
    ]


def pulses(seconds, width_s=0.2, rate=500, channels=8):
    """1 mV on every channel, from half past each second."""
    rows = np.arange(round(seconds * rate)) % rate
    is_high = (rows >= rate // 2) & (rows < rate // 2 + round(width_s * rate))
    return np.tile(is_high[:, None].astype(float), channels)


def record(path, messages, subject="S-017", bed="or-3"):
    names = dict.fromkeys(m.device for m in messages if m.device != "daemon")
    devices = {name: DeviceInfo("test", "/dev/null", {}, "none") for name in names}
    with RecordingWriter(path, bed=bed, subject=subject, devices=devices) as writer:
        for message in sorted(messages, key=lambda message: message.t_us):
            writer.write(message)
    return path


class Page:
    """A PDF as PDFium renders it. Places are mm right of and below the grid's corner."""

    def __init__(self, pdf):
        document = pypdfium2.PdfDocument(pdf)
        assert len(document) == 1
        self._page = document[0]
        self.size_mm = tuple(round(points / 72 * 25.4, 1) for points in self._page.get_size())
        self.text = self._page.get_textpage().get_text_range()
        self.title = document.get_metadata_value("Title")

    @cached_property
    def _colours(self):
        image = self._page.render(scale=PIXELS_PER_MM * 25.4 / 72).to_pil()
        return [np.asarray(image.getchannel(name)) for name in "RG"]

    @cached_property
    def ink(self):
        return self._colours[0] < 110

    @cached_property
    def rulings_x(self):
        return self._rulings(axis=0)

    @cached_property
    def rulings_y(self):
        return self._rulings(axis=1)

    def _rulings(self, axis):
        red, green = self._colours
        return centres(((red > 200) & (green < 185)).mean(axis=axis) > 0.5)

    def crop(self, layer, left, top, width, height):
        x, y = (self.rulings_x[0] + left) * PIXELS_PER_MM, (self.rulings_y[0] + top) * PIXELS_PER_MM
        x, y = round(x), round(y)
        return layer[y : y + round(height * PIXELS_PER_MM), x : x + round(width * PIXELS_PER_MM)]


def centres(line):
    """The middle of each run of true pixels, in mm."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], line, [0]]).astype(int)))
    return (edges[::2] + edges[1::2]) / 2 / PIXELS_PER_MM
