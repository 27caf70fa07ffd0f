"""Runs a protocol's commands without ever blocking the reading of the port."""

from collections.abc import Iterator

from marg_fusion.errors import MargFusionError
from marg_fusion.protocols.spec import Command


class Dialogue:
    def __init__(self, commands: Iterator[Command]) -> None:
        self.is_over = False
        self.complaint = ""
        self._commands = commands
        self._command: Command | None = None
        self._attempts = 0
        self._deadline_s = 0.0

    def advance(self, now_s: float) -> bytes:
        """Return what is to be sent now."""
        command = self._command
        if command and not (command.is_answered and command.is_answered()):
            if now_s < self._deadline_s:
                return b""
            if self._attempts < command.attempts:
                return self._send(command, now_s)
            if command.complaint:
                return self._end(command.complaint)
        try:
            self._command = next(self._commands)
        except StopIteration:
            return self._end("")
        except MargFusionError as error:
            return self._end(f"The board was not configured: {error}.")
        self._attempts = 0
        return self._send(self._command, now_s)

    def _send(self, command: Command, now_s: float) -> bytes:
        self._attempts += 1
        self._deadline_s = now_s + command.wait_s
        return command.data

    def _end(self, complaint: str) -> bytes:
        self.is_over, self.complaint = True, complaint
        return b""
