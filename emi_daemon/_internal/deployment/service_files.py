"""The service's user, unit, udev rules, launcher and commands. Never a config or a recording."""

import re
from pathlib import Path

from emi_daemon._internal.common.installation import PROGRAM
from emi_daemon._internal.deployment.system import SERVICE, System
from emi_daemon.errors import EmiError

_INTERNAL = Path(__file__).parents[1]
_UNIT = Path("/etc/systemd/system/emi-daemon.service")
_USERS = "/etc/sysusers.d/emi-daemon.conf"
_PLACES: dict[str, Path | str] = {
    "emi-daemon.service": _UNIT,
    "emi-daemon.sysusers": _USERS,
    # Not in /etc, where a file of this name may hold port names that were entered by hand.
    "70-emi-daemon.rules": "/usr/local/lib/udev/rules.d/70-emi-daemon.rules",
    "emi-daemon.desktop": "/usr/local/share/applications/emi-daemon.desktop",
}
_ICON = "/usr/local/share/icons/hicolor/scalable/apps/emi-daemon.svg"
_COMMANDS = (Path("/usr/local/bin/emi-daemon"), Path("/usr/local/bin/emictl"))
_HIDDEN_FROM_THE_UNIT = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def shipped(name: str) -> str:
    """Return one of the files of `systemd/`, from a clone or else from the wheel."""
    in_clone = _INTERNAL.parents[1] / "systemd" / name
    return (in_clone if in_clone.exists() else _INTERNAL / "deployment/files" / name).read_text()


def is_installed(system: System) -> bool:
    return system.path(_UNIT).exists()


def is_hidden_from_service(path: Path) -> bool:
    return any(path.resolve().is_relative_to(folder) for folder in _HIDDEN_FROM_THE_UNIT)


def install(system: System, program: Path) -> None:
    """Install or renew the files, for the virtual environment `program`."""
    if not system.root:
        _check_program(program)
    _keep_changed_unit(system)
    for name, place in _PLACES.items():
        system.write(place, shipped(name).replace(str(PROGRAM), str(program)))
    system.write(_ICON, (_INTERNAL / "viewer/static/icon.svg").read_text())
    for command in _COMMANDS:
        if command.parent != program / "bin":
            (link := system.path(command)).parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(program / "bin" / command.name)
    system.run("systemd-sysusers", _USERS)
    system.run("systemctl", "daemon-reload")
    system.reload_udev()
    # pip syncs nothing, so a power cut in the next half minute would leave empty files.
    system.run("sync", "--file-system", str(program), str(_UNIT))


def print_next_step(system: System) -> None:
    if system.is_running():
        print("Installed, and the service runs again. Check it with: emictl status")
    else:
        print("Installed. Next: sudo emictl setup")


def uninstall(system: System) -> None:
    """Stop the service and remove the files. The user stays, since it owns the recordings."""
    if is_installed(system):
        system.run("systemctl", "disable", "--now", SERVICE)
    for place in (*_PLACES.values(), _ICON):
        system.path(place).unlink(missing_ok=True)
    for command in map(system.path, _COMMANDS):
        if command.is_symlink():
            command.unlink()
    system.run("systemctl", "daemon-reload")
    system.reload_udev()


def _check_program(program: Path) -> None:
    if not re.fullmatch(r"[\w./+-]+", str(program), re.ASCII):
        raise EmiError(f"the unit cannot name {program}; install into {PROGRAM}")
    for path in (program, program / "bin/python"):
        if is_hidden_from_service(path):
            raise EmiError(
                f"the service cannot see {path.resolve()}; "
                f"install into {PROGRAM} with the system's Python"
            )


def _keep_changed_unit(system: System) -> None:
    """Keep a copy of a unit that differs, since it may have been edited by hand."""
    unit = system.path(_UNIT)
    if unit.exists() and (text := unit.read_text(errors="replace")) != shipped(_UNIT.name):
        system.write(f"{_UNIT}.previous", text)
        print(
            f"The earlier unit is kept as {unit}.previous. If you had changed it, "
            f"enter your changes with: sudo systemctl edit {SERVICE}"
        )
