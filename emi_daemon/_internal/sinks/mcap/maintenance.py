"""Care of the directory: repair, retention and free space. It never holds up the recording."""

import shutil
import time
from collections import deque
from collections.abc import Collection, Mapping
from pathlib import Path

import structlog

from emi_daemon._internal.common.disk import make_directory
from emi_daemon._internal.recording import Damage, is_finished, numbered, prune, repair
from emi_daemon._internal.sinks.mcap.settings import GB, MB, ForwarderSettings, McapSettings
from emi_daemon.sinks import SinkSettings

_RETRY_S = 60.0
_DAY_S = 86400

log = structlog.get_logger()


class Maintenance:
    """`run_once` blocks. The other members are safe to read meanwhile."""

    def __init__(
        self,
        settings: McapSettings,
        sinks: Mapping[str, SinkSettings],
        live_devices: Collection[str] = (),
    ) -> None:
        self._settings = settings
        self._live_devices = live_devices
        self._awaited_consumers = [
            name
            for name, sink in sinks.items()
            if isinstance(sink, ForwarderSettings) and sink.needs_all_of(settings.directory, sinks)
        ]
        self._settled: set[Path] = set()
        self._retry_at: dict[Path, float] = {}
        self.repaired: deque[Path] = deque()
        self.free_bytes: int | None = None
        self.warning: str | None = None

    def run_once(self, may_repair: bool, live_runs: Collection[tuple[str, int]]) -> None:
        directory = self._settings.directory
        try:
            make_directory(directory)
            held = self._prune()
            self.free_bytes = shutil.disk_usage(directory).free
            if may_repair:
                self._repair_all(live_runs)
        except OSError as error:
            self.warning = f"cannot look after {directory}: {error.strerror}"
        else:
            self.warning = self._low_space() or held or self._unrepaired()

    def _low_space(self) -> str | None:
        limit = self._settings.warn_free_mb
        if self.free_bytes is None or self.free_bytes >= limit * MB:
            return None
        return f"less than {limit:g} MB is free in {self._settings.directory}"

    def _unrepaired(self) -> str | None:
        if not self._retry_at:
            return None
        return f"{min(self._retry_at).name} is torn and cannot be finished; run emictl verify on it"

    def _prune(self) -> str | None:
        days, gigabytes = self._settings.keep_days, self._settings.keep_gb
        if days is None and gigabytes is None:
            return None
        checkpoint = prune(
            self._settings.directory,
            before_s=None if days is None else time.time() - days * _DAY_S,
            max_bytes=None if gigabytes is None else round(gigabytes * GB),
            on_delete=lambda path: log.info("recording deleted by retention", path=str(path)),
            awaited_consumers=self._awaited_consumers,
        )
        return checkpoint and f"retention is keeping recordings that {checkpoint} still needs"

    def _repair_all(self, live_runs: Collection[tuple[str, int]]) -> None:
        files = numbered(self._settings.directory)
        self._settled.intersection_update(files)
        self._retry_at = {path: due for path, due in self._retry_at.items() if path in files}
        for path in files:
            if path not in self._settled and self._retry_at.get(path, 0) <= time.monotonic():
                self._repair(path, live_runs)

    def _repair(self, path: Path, live_runs: Collection[tuple[str, int]]) -> None:
        damage: list[Damage] = []
        try:
            if is_finished(path):
                self._settled.add(path)
            elif repair(
                path, live_runs=live_runs, live_devices=self._live_devices, on_damage=damage.append
            ):
                log.info("torn recording finished", path=str(path))
                if damage:
                    log.warning("recording is damaged; run emictl verify on it", path=str(path))
                self.repaired.append(path)
        except FileNotFoundError:
            pass
        except Exception as error:  # whatever is wrong with an old file must not stop the new one
            if path not in self._retry_at:
                log.warning("cannot finish a torn recording", path=str(path), cause=str(error))
            self._retry_at[path] = time.monotonic() + _RETRY_S
            return
        self._retry_at.pop(path, None)
