"""Starting a user's own program, without a shell and without waiting for it."""

import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from typing import NamedTuple

from streamstage.base.errors import InputError

log = logging.getLogger(__name__)

MAX_RUNNING = 16

_STOP_SECONDS = 5.0


class Run(NamedTuple):
    """One start of a program. Any thread may ask it."""

    process: subprocess.Popen[bytes] | None
    refused: bool = False

    @property
    def failed(self) -> bool | None:
        """None while it runs."""
        status = self.process.poll() if self.process else self.refused
        return None if status is None else bool(status)


class Launcher:
    """Refuses at once a program that cannot be run. `what` names it, as in "The alert command"."""

    def __init__(self, command: Sequence[str], what: str) -> None:
        self.quiet = False
        """Whether to discard its output, and keep its failures out of the log."""
        self.failure: str | None = None
        """Why its last start or its last run failed."""
        self._command, self._what = _runnable(command, what), what
        self._running: list[subprocess.Popen[bytes]] = []

    @property
    def full(self) -> bool:
        """Whether so many are still running that no more may start."""
        return len(self._running) >= MAX_RUNNING

    def start(self, **variables: object) -> Run:
        """Run it with each of these in its environment, as `STREAMSTAGE_NAME`."""
        own = {f"STREAMSTAGE_{k.upper()}": str(v).replace("\0", " ") for k, v in variables.items()}
        self.reap()
        if self.full:
            self._fail(
                f"is still running from {MAX_RUNNING} earlier starts, so it was not started again"
            )
            return Run(None, refused=True)
        output = subprocess.DEVNULL if self.quiet else None
        try:
            process = subprocess.Popen(
                self._command,
                env=os.environ | own,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        except (OSError, ValueError) as error:
            self._fail(f"could not be started: {error}")
            return Run(None, refused=True)
        self._running.append(process)
        return Run(process)

    def stop(self) -> None:
        """End those that still run, which is no failure. Waits, if they ignore the request."""
        running, self._running, self.failure = self._running, [], None
        for process in running:
            process.terminate()
        for process in running:
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def pretend(self) -> Run:
        """Start nothing. That counts as failed for as long as the last real run has."""
        self.reap()
        return Run(None, refused=self.failure is not None)

    def reap(self) -> None:
        """Note how those ended that have."""
        for process in [p for p in self._running if p.poll() is not None]:
            self._running.remove(process)
            if process.returncode:
                self._fail(f"failed with status {process.returncode}")
            else:
                self.failure = None

    def _fail(self, cause: str) -> None:
        self.failure = f"{self._what} {cause}."
        if not self.quiet:
            log.error("%s", self.failure)


def _runnable(command: Sequence[str], what: str) -> list[str]:
    """With the program as it was found: Windows finds `alarm.bat` as `alarm`, but cannot run it."""
    program = None if "\0" in command[0] else shutil.which(command[0])
    if not program:
        raise InputError(
            f'{what} "{command[0]}" is not a program that can be run. '
            "Give its full path, and each argument as an item of its own."
        )
    if sys.platform != "win32":
        return list(command)
    if not program.lower().endswith((".exe", ".com", ".bat", ".cmd")):
        raise InputError(
            f'{what} "{program}" is not a program that Windows runs by itself. '
            "Put the program that opens it first, such as python or powershell -File."
        )
    return [program, *command[1:]]
