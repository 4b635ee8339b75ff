"""EMI12 packets to readings."""

from protocols import Contact, Ecm, Electrode, Event, PacketDecoder, Reading, Signal
from protocols._repeats import REPEATED, RepeatFilter
from protocols.emi12 import _packets as wire
from protocols.emi12._framing import Framer
from protocols.emi12._joining import join_packets
from protocols.emi12._packets import Code, EcgData, Packet, Reply
from protocols.emi12._settings import Emi12Settings

_COUNTER_RANGE = 1 << 21
_NUMBER_RANGE = 1 << 22
MAX_DATASETS = 110  # a full payload of two one-byte channels
_CONTACT_MASK = sum(wire.ELECTRODE_BITS.values()) | wire.THREE_LEAD_BIT
_KNOWN_CODES = frozenset(Code)
_MOST_NAMED_CODES = 4
_OTHER_VERSION = (
    "the board may send its ECG in an older protocol version, which this adapter cannot read"
)
_UNKNOWN_LAYOUT = f"valid ECG data frames do not hold whole datasets; {_OTHER_VERSION}"


class Emi12Decoder(PacketDecoder[Emi12Settings, Packet]):
    def __init__(self, settings: Emi12Settings) -> None:
        super().__init__(settings)
        self._framer = Framer(self.counters)
        self._repeats = RepeatFilter[EcgData](_NUMBER_RANGE, self.counters)
        self._byte_seconds = settings.wire_seconds(1)
        self._set_rate(settings.rate)
        self._rate_is_known = "rate" in settings.model_fields_set
        self._threshold: int | None = None
        self._contact_bits: int | None = None
        self._last: EcgData | None = None
        self._has_read_data = False
        self._unknown_codes: list[int] = []

    def expect_new_replies(self) -> None:
        """Take no later reply for a repeat of an earlier one, since the host asks again."""
        self._repeats.forget_unnumbered()

    def expect_new_run(self) -> None:
        """The count starts at 0, so that a loss before the first packet shows as a gap."""
        self.next_index = 0
        self._last = None

    def packets(self, data: bytes, now: float | None) -> list[Packet]:
        if not self.may_join or now is not None:
            return self._each_packet(data, now)
        packets: list[Packet] = []
        done = 0
        for joined in join_packets(data):
            packets += self._each_packet(data[done : joined.start], None)
            done = joined.start
            if not self._repeats.is_dropping:  # else they may begin with more repeats
                packets.append(joined.packet)
                self._repeats.accept_following(joined.last_frames)
                self.counters["frames"] += joined.frames
                done = joined.stop
        return packets + self._each_packet(data[done:], None)

    def held_packets(self) -> list[Packet]:
        self._framer.flush()
        return [*self._repeats.flush()]

    def interpret(self, packet: Packet) -> list[Reading]:
        return self._ecg(packet) if isinstance(packet, EcgData) else self._reply(packet)

    def _each_packet(self, data: bytes, now: float | None) -> list[Packet]:
        packets: list[Packet] = []
        for body, length in self._framer.feed(data):
            sent_by = None if now is None else now - length * self._byte_seconds
            packet = wire.parse(body, sent_by)
            if isinstance(packet, EcgData):
                is_start = packet.counter == len(packet.data)
                packets += self._repeats.accept(packet, packet.number, body, now, is_start)
            elif packet:
                if packet.code not in _KNOWN_CODES:
                    self._note_unknown_command(packet.code)
                self._check_for_repeat(packet, body)
                packets.append(packet)
            else:
                self.counters.update(frames=-1, bad_frames=1, discarded_bytes=length)
                if not self._has_read_data and wire.is_ecg(body):
                    self.warnings["data layout"] = _UNKNOWN_LAYOUT
        return packets

    def _note_unknown_command(self, code: int) -> None:
        self.counters["unknown_frames"] += 1
        if code not in self._unknown_codes and len(self._unknown_codes) < _MOST_NAMED_CODES:
            self._unknown_codes.append(code)
            codes = ", ".join(f"0x{each:04X}" for each in self._unknown_codes)
            self.warnings["unknown command"] = (
                f"valid frames with an unknown command ({codes}) were not decoded; {_OTHER_VERSION}"
            )

    def _check_for_repeat(self, reply: Reply, body: bytes) -> None:
        """Mark a repeated reply. It is not dropped, since it may answer a command in flight."""
        reply.is_repeat = self._repeats.was_seen(body)
        if reply.is_repeat:
            self.counters[REPEATED] += 1
        elif reply.code in (Code.MAINTENANCE, Code.CONFIG_ANALOG_CFM):
            self._repeats.expect_restart()
            if reply.code == Code.MAINTENANCE:  # after power-on the same replies come again
                self._repeats.forget_unnumbered()
                self._repeats.was_seen(body)

    def _set_rate(self, rate: int) -> None:
        self.rate = rate
        self._signals = {
            len(channels): Signal(rate, channels, "uV", self.settings.microvolts_per_count)
            for channels in wire.CHANNELS_BY_CODE.values()
        }

    def _ecg(self, packet: EcgData) -> list[Reading]:
        last = self._last if self.next_index is not None else None
        if not self._has_read_data:
            self._has_read_data = True
            self.warnings.pop("data layout", None)
        if not self._rate_is_known:
            self.warnings["rate"] = f"the data does not show the rate; assumed {self.rate} Hz"

        rows, width = packet.data.shape
        first = (packet.counter - rows) % _COUNTER_RANGE
        readings: list[Reading] = []
        if last and not _continues(last, packet, first):
            readings += self.end_run("restart")
        if self.next_index is None:
            self.next_index = first
        missing = (first - self.next_index) % _COUNTER_RANGE
        index = self.next_index + missing
        self._last = packet
        readings += self.emit_samples(
            self._signals[width], packet.data, packet.measured_by, missing
        )

        if packet.monitor & _CONTACT_MASK != self._contact_bits:
            self._contact_bits = packet.monitor & _CONTACT_MASK
            bits = _electrode_bits(packet.monitor)
            readings.append(Contact({n: bool(packet.monitor & b) for n, b in bits.items()}, index))
        if packet.monitor & wire.PACER_BIT:
            readings.append(Event("pacer", {"samples": rows}, index))
        if packet.errors:
            self.counters["error_frames"] += 1
            names = [name for bit, name in wire.ERROR_BITS.items() if packet.errors & bit]
            details = {"errors": names, "bits": packet.errors, "samples": rows}
            readings.append(Event("device_error", details, index))
        return readings

    def _reply(self, reply: Reply) -> list[Reading]:
        self.identity = self.identity | wire.identity_in(reply)
        # A measuring board sends none of these, so each one shows that the run is over.
        match reply.code:
            case Code.MAINTENANCE | Code.OFFLINE_ECM_CFM if reply.is_repeat:
                pass
            case Code.MAINTENANCE if self.next_index is not None:
                return [*self.end_run("restart"), Event("device_restart")]
            case Code.CONFIG_ANALOG_CFM if rate := wire.RATES_BY_CODE.get(reply.payload[1]):
                self._set_rate(rate)
                self._rate_is_known = True
                # Before the first samples, this is a late answer to a command that was repeated.
                return self.end_run("restart") if self.next_index and not reply.is_repeat else []
            case Code.SET_ECM_THRESHOLD_CFM:
                self._threshold = int.from_bytes(reply.payload[:3], "little")
            case Code.OFFLINE_ECM_CFM:
                return [*self.end_run("ecm"), self._ecm(reply.payload)]
        return []

    def _ecm(self, payload: bytes) -> Ecm:
        status = int.from_bytes(payload[:2], "big")
        values = {
            name: int.from_bytes(payload[2 + 3 * n : 5 + 3 * n], "little")
            for n, name in enumerate(wire.ECM_VALUE_ORDER)
        }
        bits = _electrode_bits(status) if self.settings.leads == 12 else wire.LIMB_ELECTRODE_BITS
        electrodes = {
            name: Electrode(bool(status & bit) == self.settings.ecm_invert, values[name])
            for name, bit in bits.items()
        }
        self._check_ecm(electrodes)
        return Ecm(electrodes, self._threshold, status)

    def _check_ecm(self, electrodes: dict[str, Electrode]) -> None:
        self.warnings.pop("ecm", None)
        if (limit := self._threshold) is None:
            return
        if odd := [name for name, e in electrodes.items() if e.contact != (e.value <= limit)]:
            self.warnings["ecm"] = (
                f"the ECM status bits contradict the values for {', '.join(odd)}; if contact "
                f"reads backwards, set ecm_invert = {str(not self.settings.ecm_invert).lower()}"
            )


def _electrode_bits(status: int) -> dict[str, int]:
    return wire.LIMB_ELECTRODE_BITS if status & wire.THREE_LEAD_BIT else wire.ELECTRODE_BITS


def _continues(last: EcgData, packet: EcgData, first: int) -> bool:
    """Whether `packet`, which begins at dataset `first`, is of the same measurement as `last`."""
    if (packet.monitor ^ last.monitor) & wire.THREE_LEAD_BIT:
        return False
    if first >= last.counter:
        return True
    # The counter fell: it wrapped inside a loss, or began anew. The packet number does not begin
    # anew, so it tells how many datasets can have been lost.
    lost_datasets = (first - last.counter) % _COUNTER_RANGE
    lost_packets = (packet.number - last.number - 1) % _NUMBER_RANGE
    fits = lost_packets <= lost_datasets <= (lost_packets + 1) * MAX_DATASETS
    return fits and lost_datasets < _COUNTER_RANGE // 2
