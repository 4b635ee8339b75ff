"""Runs the trials of a diagnosis on a real port, and leaves the device stopped."""

import time
from collections.abc import Callable

from emi_daemon._internal.common.port_addresses import PortAddress
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.devices.host_driver import HostDriver
from emi_daemon._internal.devices.listing import holder_of
from emi_daemon._internal.devices.opening import open_port
from emi_daemon._internal.devices.port import Port, PortBusyError, PortError
from emi_daemon._internal.diagnosis.procedure import Diagnosis
from emi_daemon._internal.diagnosis.trial_host import TrialHost
from protocols import Command, Settings, State
from protocols._settings import line_settings


class PortRunner:
    """After `run`, `is_interrupted` or `error` tells if the diagnosis did not reach its end."""

    def __init__(self, address: PortAddress, on_trial: Callable[[str], None]) -> None:
        self.is_interrupted = False
        self.error: Exception | None = None
        """A `PortError`, or else the adapter's."""
        self._address, self._on_trial = address, on_trial
        self._port: Port | None = None
        self._line: Settings | None = None
        self._driver: HostDriver | None = None

    def interrupt(self) -> None:
        """Stop the device, and run no further trial."""
        self.is_interrupted = True
        if self._driver:
            self._driver.command(Command.STOP)

    async def run(self, diagnosis: Diagnosis) -> None:
        """Raises `PortError` if the port cannot be had at all."""
        if holder := await in_thread(lambda: holder_of(str(self._address))):
            raise PortBusyError(f"{self._address} is in use by {holder}")
        await self._open(diagnosis.settings)
        try:
            for trial in diagnosis.trials():
                self._on_trial(trial.title)
                await self._run_trial(trial, diagnosis)
                if self.is_interrupted:
                    break
        except Exception as error:
            self.error = error
        finally:
            if self._port:
                await self._port.close()

    async def _run_trial(self, trial: TrialHost, diagnosis: Diagnosis) -> None:
        settings = trial.decoder.settings
        try:
            port = await self._open(settings)
        except PortError as error:
            if isinstance(error, PortBusyError) or settings.baud == diagnosis.settings.baud:
                raise
            return  # the port lacks only that baud
        if self.is_interrupted:
            return
        if error_in_adapter := await self._converse(trial, port, Command.START):
            # That host is beyond use, so a fresh one stops the device.
            stopping = TrialHost(diagnosis.adapter.connect(settings), "", watch_seconds=0)
            await self._converse(stopping, port, Command.STOP)
            raise error_in_adapter
        if port.lost.is_set():
            raise PortError(port.loss_cause())

    async def _converse(self, trial: TrialHost, port: Port, command: Command) -> Exception | None:
        self._driver = driver = HostDriver(trial, port, time.monotonic, on_step=lambda *_: None)
        driver.command(command)
        while not driver.is_over and trial.state is not State.STOPPED:
            await driver.wait()
        driver.close("stopped")
        return driver.error

    async def _open(self, settings: Settings) -> Port:
        """Return the port, opened anew only for another line: some devices draw power from it."""
        if self._port and line_settings(settings) != self._line:
            port, self._port = self._port, None
            await port.close()
        self._port = self._port or await open_port(self._address, settings)
        self._line = line_settings(settings)
        return self._port
