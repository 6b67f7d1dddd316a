"""The commands that move: positions, plans, the loop and ABORt."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from fsolab.bench.devices import Role
from fsolab.motion.drive import ActuatorStatus
from fsolab.motion.feedback.loop_file import load_loop
from fsolab.motion.plans.builtin import BUILTIN
from fsolab.motion.plans.plan_file import load_plan
from fsolab.remote import names, syntax
from fsolab.remote.client import Client
from fsolab.remote.command import Command
from fsolab.remote.error_queue import Code, ScpiError
from fsolab.session import looping
from fsolab.session.session import Session

_ANSWER = 1.0  # seconds for an actuator to confirm a Stop, or to report its position
_TAKING_UP = 0.1  # seconds in which an actuator's thread has taken up its newest target
_NO_ANGLE = syntax.numbers(math.nan, math.nan)
_ANGLE = (syntax.angle, syntax.angle)
_ACTUATORS: dict[Role, str] = {"mirror": "MIRRor", "stage": "STAGe"}
# Each is a setting LOOP:<keyword>, and in lower case an argument of `Session.close_loop`.
_TUNING: dict[str, syntax.Reader] = {
    "BANDwidth": syntax.hertz,
    "PROPortional": syntax.number,
    "STALe": syntax.seconds,
    "RATE": syntax.hertz,
    "SEARch": syntax.switch,
}


def _abort(client: Client) -> None:
    client.abort()
    if served := client.control.live:
        drives = served.session.run.motion.drives.values()
        client.wait(lambda: not any(drive.busy for drive in drives), _ANSWER)


ABORT = Command("ABORt", _abort)


def _session_with(role: Role, client: Client) -> Session:
    session = client.control.require().session
    if role not in session.envelopes:
        raise ScpiError(
            Code.HARDWARE_MISSING, f"This bench has no {role}. Add [{role}] to its bench file."
        )
    return session


def _move(role: Role, client: Client, x: float, y: float) -> None:
    session = _session_with(role, client)
    with session.run.motion.lock:  # a move would undo a Stop that came just before it
        client.permit(session.run)
        session.move(role, (x, y))
    client.moved()


def _healthy(role: Role, session: Session) -> ActuatorStatus:
    status = session.status().actuators[role]
    if status.error:
        raise ScpiError(Code.HARDWARE_ERROR, status.error)
    return status


def _position(role: Role, client: Client) -> str:
    session = _session_with(role, client)
    drive, settling = session.run.motion.drives[role], client.control.require().settling
    client.wait(lambda: not (drive.busy and role in settling.moving()), _TAKING_UP)
    status = _healthy(role, session)
    if status.stall:
        client.errors.add(Code.DATA_QUESTIONABLE, status.stall)
    return syntax.numbers(*status.target)


def _readback(role: Role, client: Client) -> str:
    session = _session_with(role, client)
    before = _healthy(role, session)
    if not before.info.reads_back:
        raise ScpiError(Code.HARDWARE_MISSING, f"The {role} measures no position. Use POSition?.")
    fresh = client.wait(lambda: _healthy(role, session).readback is not before.readback, _ANSWER)
    if not fresh or (readback := _healthy(role, session).readback) is None:
        raise ScpiError(Code.DATA_CORRUPT_OR_STALE, f"The {role} has not answered. Ask again.")
    return syntax.numbers(*readback)


def _limit(role: Role, client: Client) -> str:
    return syntax.numbers(*_session_with(role, client).envelopes[role].limit)


def _actuator_commands() -> Iterator[Command]:
    for role, keyword in _ACTUATORS.items():
        yield Command(f"{keyword}:POSition", partial(_move, role), _ANGLE)
        for name, ask in {"POSition": _position, "READback": _readback, "LIMit": _limit}.items():
            yield Command(f"{keyword}:{name}?", partial(ask, role), blank=_NO_ANGLE)


def _beside_bench(name: str, session: Session, remedy: str) -> Path:
    path = names.inside(Path(session.bench.source).parent, name, ".toml")
    if not path.is_file():
        raise ScpiError(Code.FILE_NAME_NOT_FOUND, f"There is no {path.absolute()}. {remedy}")
    return path


def _find_plan(name: str, session: Session) -> str | Path:
    remedy = f"Put the plan there, or name {', '.join(BUILTIN)}."
    return name.lower() if name.lower() in BUILTIN else _beside_bench(name, session, remedy)


def _run_plan(client: Client, name: str) -> None:
    session = client.control.require().session
    client.permit(session.run)
    plan = load_plan(_find_plan(name, session), session.envelopes)
    # Again, since a long plan takes seconds to lay out.
    session.run.motion.run_plan(plan, client.permit(session.run))
    client.moved()


def _plan_state(client: Client) -> str:
    return str(int(client.control.require().session.status().plan is not None))


def _close_loop(client: Client, role: Role, quantity: str, x: float = 0.0, y: float = 0.0) -> None:
    run = _session_with(role, client).run
    looping.close_loop(run, client.permit(run), role, quantity, (x, y), **client.tuning)
    client.moved()


def _close_tuned(client: Client, name: str, x: float = 0.0, y: float = 0.0) -> None:
    session = client.control.require().session
    file = load_loop(_beside_bench(name, session, "Put the file from `fsolab tune` there."))
    run = session.run
    looping.close_loop(run, client.permit(run), None, None, (x, y), tuned=file, **client.tuning)
    client.moved()


def _open_loop(client: Client) -> None:
    client.control.require().session.open_loop()


def _loop_state(client: Client) -> str:
    loop = client.control.require().session.status().loop
    return loop.state.upper() if loop else "OPEN"


def _tune(name: str, client: Client, value: object) -> None:
    client.tuning.pop(name, None)
    if value is not None:
        client.tuning[name] = value


def _tuning(name: str, client: Client) -> str:
    if (value := client.tuning.get(name)) is None:
        return "DEF"
    return str(int(value)) if isinstance(value, bool) else syntax.numbers(value)


def _tuning_commands() -> Iterator[Command]:
    for keyword, reader in _TUNING.items():
        name = keyword.lower()
        yield Command(f"LOOP:{keyword}", partial(_tune, name), (syntax.or_default(reader),))
        yield Command(f"LOOP:{keyword}?", partial(_tuning, name))


_HELD = (syntax.word(*_ACTUATORS.values()), syntax.word("POINting", "AOA"))

COMMANDS = (
    ABORT,
    *_actuator_commands(),
    Command("PLAN:RUN", _run_plan, (syntax.text,)),
    Command("PLAN:STATe?", _plan_state, blank="0"),
    Command("LOOP:CLOSe", _close_loop, _HELD, may_take=_ANGLE),
    Command("LOOP:TUNed", _close_tuned, (syntax.text,), may_take=_ANGLE),
    Command("LOOP:OPEN", _open_loop),
    Command("LOOP:STATe?", _loop_state, blank="OPEN"),
    *_tuning_commands(),
)
