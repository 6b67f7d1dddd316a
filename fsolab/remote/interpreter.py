"""Carrying out a client's lines, and answering them."""

from collections.abc import Iterator
from difflib import get_close_matches

from fsolab.remote import data_commands, motion_commands, syntax, system_commands
from fsolab.remote.client import Client
from fsolab.remote.command import Command, Reply
from fsolab.remote.error_queue import Code, ScpiError, as_scpi
from fsolab.remote.link import LINE_BYTES, Hangup

COMMANDS = (*system_commands.COMMANDS, *motion_commands.COMMANDS, *data_commands.COMMANDS)
_BY_SPELLING = {text: command for command in COMMANDS for text in syntax.spellings(command.header)}
_KEPT_BYTES = 2**16  # of a line's replies; a line of many blocks is sent as it is made


def converse(client: Client) -> None:
    """Serve a client until `Hangup`."""
    while True:
        unsent, answered = b"", False
        for reply in _replies(client, client.next_line()):
            unsent += b";" * answered + (reply.encode() if isinstance(reply, str) else reply)
            answered = True
            if len(unsent) > _KEPT_BYTES:
                client.send(unsent)
                unsent = b""
        if answered:
            client.send(unsent + b"\n")
        client.pace()


def _replies(client: Client, line: str | None) -> Iterator[str | bytes]:
    """A command that is refused leaves the rest of its line be. One that is misspelt ends it."""
    path = ""
    try:
        if line is None:
            raise ScpiError(
                Code.INPUT_BUFFER_OVERRUN,
                f"A line was over {LINE_BYTES} bytes long, and was ignored. Split it.",
            )
        for unit in syntax.units(line):
            command, path = _find(unit.header, path)
            client.spoke = True
            aborts = command is motion_commands.ABORT and client.admitted
            if client.admitted:
                client.await_turn(aborts)
            if not aborts:
                client.pace()
            if (reply := _carry_out(client, command, unit.parameters)) is not None:
                yield reply
    except ScpiError as error:
        client.errors.add(error.code, str(error))


def _find(header: str, path: str) -> tuple[Command, str]:
    """The command, and the path from which the next one of its line starts.

    A header that is not under the path is looked for at the root too, as IEEE 488.2 allows.
    """
    for whole in (header[1:],) if header.startswith(":") else (path + header, header):
        if command := _BY_SPELLING.get(whole):
            return command, path if whole.startswith("*") else whole[: whole.rfind(":") + 1]
    close = get_close_matches(header[:40], _BY_SPELLING, n=1, cutoff=0.7)
    hint = f"Try {_BY_SPELLING[close[0]].header} instead." if close else "See the manual's list."
    raise ScpiError(Code.UNDEFINED_HEADER, f"There is no {header[:40]}. {hint}")


def _carry_out(client: Client, command: Command, parameters: list[str]) -> Reply:
    try:
        if not (client.admitted or command.public):
            raise ScpiError(Code.COMMAND_PROTECTED, 'Send SYSTem:PASSword "the token" first.')
        return command.run(client, *command.read(parameters))
    except Hangup:
        raise
    except Exception as error:
        refusal = as_scpi(error)
        if refusal.of_syntax:
            raise
        client.errors.add(refusal.code, str(refusal))
        return command.blank if client.admitted else None
