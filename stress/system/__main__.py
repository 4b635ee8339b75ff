"""`make system-test`"""

import argparse
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from stress.system import images
from stress.system.bedside import Bedside
from stress.system.checks import CheckError
from stress.system.pc import Pc, make_overlay
from stress.system.scenarios import container, data_disk, failures, installing, ports

_SCENARIOS: dict[str, Callable[[Bedside], None]] = {
    "install": installing.install,
    "add-device": ports.add_device,
    "modem-manager": ports.modem_manager,
    "replug": ports.replug,
    "watchdog": failures.watchdog,
    "power-cut": failures.power_cut,
    "late-disk": data_disk.late_disk,
    "container": container.container,
    "uninstall": installing.uninstall,
    "upgrade": installing.upgrade,
}
_ON_A_NEW_PC = ("install", "upgrade")
_INSTALLED = images.CACHE / "installed.qcow2"
"""The disk as the last `install` left it. The other scenarios begin from it."""
_TOOLS = ("mmdebstrap", "qemu-system-x86_64", "qemu-img", "podman", "runc", "mke2fs")


def _main() -> int:
    args = _arguments()
    if os.geteuid():
        sys.exit("making the images needs root; run: sudo make system-test")
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        sys.exit(f"not installed: {', '.join(missing)}; see docs/system-test.md")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that QEMU is ended too
    names = [name for name in _SCENARIOS if name in (args.scenarios or _SCENARIOS)]
    if not _INSTALLED.exists() and "install" not in names and names != ["upgrade"]:
        names.insert(0, "install")

    began, failed = time.monotonic(), []
    with ExitStack() as power:
        bed = None
        for name in names:
            if name in _ON_A_NEW_PC or not bed:
                power.close()
                disk = images.new_pc() / "root.img" if name in _ON_A_NEW_PC else _INSTALLED
                if not disk.exists():
                    print(f"{name}: not run, since install failed")
                    continue
                bed = power.enter_context(_bedside(disk, args.verbose))
            if not _passes(name, bed):
                failed.append(name)
            if name in failed or name in _ON_A_NEW_PC:
                bed = None
    verdict = f"FAILED: {', '.join(failed)}" if failed else f"{len(names)} passed"
    print(f"{verdict}, in {(time.monotonic() - began) / 60:.1f} minutes")
    return int(bool(failed))


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m stress.system",
        epilog="\n".join(f"{name:<14} {each.__doc__}" for name, each in _SCENARIOS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="default: all")
    parser.add_argument("--verbose", action="store_true", help="show each command and its output")
    args = parser.parse_args()
    if unknown := set(args.scenarios) - set(_SCENARIOS):
        parser.error(f"no scenario {', '.join(unknown)}; there are {', '.join(_SCENARIOS)}")
    return args


@contextmanager
def _bedside(disk: Path, is_verbose: bool) -> Iterator[Bedside]:
    with tempfile.TemporaryDirectory(prefix="emi-system-") as name, ExitStack() as cleanup:
        make_overlay(own := Path(name, "disk.qcow2"), disk)
        bed = Bedside(Pc(Path(name), images.new_pc(), own, is_verbose), cleanup)
        cleanup.callback(bed.pc.cut_power)
        bed.pc.power_on()
        yield bed


def _passes(name: str, bed: Bedside) -> bool:
    print(f"{name}: {_SCENARIOS[name].__doc__}", flush=True)
    began = time.monotonic()
    try:
        if name == "install":
            _INSTALLED.unlink(missing_ok=True)
        elif name not in _ON_A_NEW_PC:
            bed.wait_for_data()
        _SCENARIOS[name](bed)
        if name == "install":
            bed.pc.shut_down()
            shutil.move(bed.pc.folder / "disk.qcow2", _INSTALLED)
    except Exception as error:
        print(f"{name} FAILED", error if type(error) is CheckError else traceback.format_exc())
        with suppress(CheckError, OSError):
            log = bed.pc.read("sudo journalctl --boot --unit emi-daemon --lines 30 --output cat")
            print(f"The end of the service's log:\n{log.decode(errors='replace')}")
        return False
    print(f"{name} passed in {time.monotonic() - began:.0f} s", flush=True)
    return True


if __name__ == "__main__":
    sys.exit(_main())
