"""What a device fault costs while it lasts, and how soon data flows once it is over."""

import time

from benchmarks.rig.processes import Process
from tests.support.bed import Device
from tests.support.fixtures import open_bed

_ROUNDS = 3


def _set(device: Device, fault: str, active: bool) -> None:
    if fault == "unplugged":
        device.unplug() if active else device.plug()
    else:
        device.set_fault(fault, active)


def main() -> None:
    print(f"All three devices at fault: CPU, and the slowest return of {_ROUNDS} (target 2 s)")
    with open_bed() as bed:
        bed.simulate_all().start().wait_streaming()
        process = Process(bed.process.pid, bed.folder)
        print(f"  {'streaming':<10} {process.cpu_share(4):.1%} of a core")
        for fault in ("unplugged", "silence", "garbage"):
            shares, slowest = [], dict.fromkeys(bed.devices, 0.0)
            for turn in range(_ROUNDS):
                for device in bed.devices.values():
                    _set(device, fault, True)
                time.sleep(3.5 + 0.3 * turn)
                shares.append(process.cpu_share(2))
                wire, began, waiting = bed.connect("*.samples"), time.monotonic(), set(bed.devices)
                for device in bed.devices.values():
                    _set(device, fault, False)
                while waiting:
                    if (name := wire.next()["topic"].partition(".")[0]) in waiting:
                        waiting.remove(name)
                        slowest[name] = max(slowest[name], time.monotonic() - began)
                wire.close()
                bed.wait_streaming()
            returns = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in slowest.items())
            print(f"  {fault:<10} {max(shares):.1%} of a core; {returns}")
