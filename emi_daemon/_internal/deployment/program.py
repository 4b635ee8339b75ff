"""`make install` and `make uninstall`: the program in /opt, from the clone that holds this file."""

import argparse
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from emi_daemon._internal.common.installation import PROGRAM
from emi_daemon._internal.deployment import service_files
from emi_daemon._internal.deployment.system import CONFIG, RECORDINGS, System, run
from emi_daemon.errors import EmiError

_CLONE = Path(__file__).parents[3]


def install(system: System, extras: str, is_agreed: bool) -> None:
    """Install or upgrade. All that can fail for want of a network is done before the stop."""
    if service_files.is_hidden_from_service(Path(sys.executable)) and not system.root:
        raise EmiError(f"the service cannot see {sys.executable}; add PYTHON=/usr/bin/python3")
    program, with_extras = system.path(PROGRAM), f"[{extras}]" if extras else ""
    with tempfile.TemporaryDirectory() as wheels:
        print("Fetching and building the packages", flush=True)
        _ensure_environment(program)
        _pip(program, "wheel", "--wheel-dir", wheels, f"{_CLONE}{with_extras}")
        system.confirm_interruption(is_agreed)
        with system.service_stopped():
            print(f"Installing in {program}", flush=True)
            offline = ("install", "--no-index", "--find-links", wheels)
            # Two builds can have one version number, so pip must be told to replace it.
            _pip(program, *offline, "--force-reinstall", "--no-deps", "emi-daemon")
            _pip(program, *offline, f"emi-daemon{with_extras}")
            service_files.install(system, PROGRAM)
    service_files.print_next_step(system)


def uninstall(system: System, is_agreed: bool) -> None:
    system.confirm_interruption(is_agreed)
    service_files.uninstall(system)
    if (program := system.path(PROGRAM)).joinpath("pyvenv.cfg").exists():
        shutil.rmtree(program)
    print(f"Removed. {CONFIG}, the ports' names and the recordings in {RECORDINGS} stay.")


def _ensure_environment(folder: Path) -> None:
    with suppress(EmiError):  # there is none, or the system has a new Python
        run(folder / "bin/python", "-I", "-c", "import pip")
        return
    try:
        run(sys.executable, "-m", "venv", folder)
    except EmiError as error:
        raise EmiError(f"{error}\nOn Debian and Ubuntu: sudo apt install python3-venv") from None


def _pip(environment: Path, *arguments: str | Path) -> None:
    # Isolated, so that the clone in the working directory does not count as installed.
    run(environment / "bin/python", "-I", "-m", "pip", "--disable-pip-version-check", *arguments)


def _main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("job", choices=["install", "uninstall"])
    parser.add_argument("--extras", default="")
    parser.add_argument("--root", type=Path)
    parser.add_argument("--yes", action="store_true")
    args = parser.parse_args()
    system = System(args.root and args.root.absolute())
    try:
        system.check(f"make {args.job}")
        if args.job == "install":
            install(system, args.extras, args.yes)
        else:
            uninstall(system, args.yes)
    except (EmiError, OSError) as error:
        sys.exit(f"make {args.job}: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    _main()
