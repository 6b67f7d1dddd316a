"""Reaching NI-DAQmx, here or through NI's gRPC device server, and explaining its errors."""

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from fsolab.base.errors import InstrumentError
from fsolab.session.logs import intercept_warnings

_log = logging.getLogger("fsolab.instruments")

T = TypeVar("T")

BAD_VALUE = -200077
TIMEOUT = -200284
OVERFLOWS = frozenset({-200279, -200361, -200010, -200019, -200714})
UNDERFLOWS = (-200290, -200621, -200018)
DEADLINE = 10.0
"""Seconds that a remote call may take. nidaqmx sets no bound, and would wait for ever."""

_LOST = (-88709, -88710, -88708, -88705, -200045, -200324, -201003, -50405)
_REMEDIES = {
    _LOST: "The device was unplugged, reset or switched off. Check its cable and power.",
    (-50103, -200022, -200089): (
        "Another program uses the device. Close it, or NI MAX's test panel. "
        "A gRPC server keeps the tasks of a program that was killed, until it is restarted."
    ),
    (-200220, -200170): "Check `channels` against the names in NI MAX.",
    (BAD_VALUE,): "Check `range`, `terminal`, `channels` and the rates against the data sheet.",
    (-200081, -200332): "Lower `sample_rate`, or change `convert_rate`.",
    (-200558, -209836, -201426, -201425, -201424): (
        'These devices cannot share a task. Set sync = "shared-clock".'
    ),
    (-89120, -89137): "Check the terminal's name, and that nothing else drives it.",
    (-89125, -89136): (
        "Register the chassis or RTSI cable in NI MAX. USB devices need a cable between two PFI "
        "lines, named as `clock_out` and `clock_in`, and a USB-600x cannot share a clock at all."
    ),
    (-200963,): (
        "A module cannot mix timed and single outputs. While a fast plan runs on it, the other "
        "actuator must rest."
    ),
    (-50352,): "Shorten `buffer`.",
    UNDERFLOWS: "The outputs ran out of data. Lower `sample_rate` or the load.",
}


def optional(ask: Callable[[], T]) -> T | None:
    """Read or set a property that not every device or driver version has.

    A real fault that this hides is raised again when the task is committed.
    """
    from nidaqmx.errors import Error, RpcError

    try:
        return ask()
    except RpcError as error:
        if "UNIMPLEMENTED" not in str(error.rpc_code):
            raise
    except Error:
        pass
    return None


def try_to_set(owner: object, name: str, value: object) -> bool:
    def work() -> bool:
        setattr(owner, name, value)
        return True

    return bool(optional(work))


class Connection:
    """Makes tasks on the local driver, or on a server, and clears those left when it closes."""

    def __init__(self, name: str, server: str | None) -> None:
        self.name = f"{name} on {server}" if server else name
        self.server = server
        self._tasks: list[Any] = []
        self._channel: Any = None
        self._options: Any = None
        _log_driver_warnings()
        if server:
            self._dial(server)

    def task(self) -> Any:
        import nidaqmx

        # Unnamed, since a name could attach to a task that another program left on the server.
        task = nidaqmx.Task(grpc_options=self._options)
        self._tasks.append(task)
        return task

    def system(self) -> Any:
        from nidaqmx.system import System

        return System(self._options)

    def product(self, device: str) -> str:
        kind = optional(lambda: self.system().devices[device].product_type) or "device"
        return f"NI {kind.removeprefix('NI ')}"

    def discard(self, task: Any) -> bool:
        """Clear a task. Return False if the server is gone."""
        from nidaqmx.errors import Error, RpcError

        self._tasks.remove(task)
        try:
            task.close()
        except Error as error:
            return not isinstance(error, RpcError)
        return True

    def close(self) -> None:
        while self._tasks and self.discard(self._tasks[-1]):
            pass
        self._tasks.clear()
        if self._channel is not None:
            self._channel.close()
            self._channel = None

    @contextlib.contextmanager
    def explained(self, *, closing: bool = False) -> Iterator[None]:
        """Turn nidaqmx's errors into ours. With `closing`, any failure also closes."""
        from nidaqmx.errors import Error

        try:
            yield
        except BaseException as error:
            if closing:
                self.close()
            if isinstance(error, Error):
                raise InstrumentError(f"{self.name}: {_explain(error)}") from None
            raise

    def _dial(self, server: str) -> None:
        try:
            import grpc
            import nidaqmx._grpc_interpreter  # fails here if a part of the extra is missing
        except ImportError:
            raise InstrumentError(
                f'{self.name} needs gRPC. Install it with: pip install "nidaqmx[grpc]"'
            ) from None

        class Deadline(grpc.UnaryUnaryClientInterceptor):  # type: ignore[misc]
            def intercept_unary_unary(self, call: Any, details: Any, request: Any) -> Any:
                seconds = DEADLINE + max(0.0, getattr(request, "timeout", 0.0))
                return call(details._replace(timeout=seconds), request)

        # Replies outgrow gRPC's 4 MiB default, and a proxy has no place between us and a chassis.
        options = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)]
        self._channel = grpc.insecure_channel(server, options=options)
        channel = grpc.intercept_channel(self._channel, Deadline())
        self._options = nidaqmx.GrpcSessionOptions(channel, "")


def _explain(error: Exception) -> str:
    from nidaqmx import errors

    if isinstance(error, errors.DaqNotFoundError):
        return (
            "the NI-DAQmx driver is not installed. Install it from NI, or with "
            "`python -m nidaqmx installdriver`. To try fsolab without it, use --bench demo."
        )
    if isinstance(error, errors.DaqNotSupportedError):
        return "NI-DAQmx runs only on Windows and Linux. Reach such a computer with `server`."
    if isinstance(error, errors.RpcError):
        return (
            f"the NI gRPC device server does not answer ({error.description}). Check that it "
            "runs, `server`, and the network."
        )
    code = getattr(error, "error_code", None)
    text = " ".join(str(error).partition("Task Name:")[0].partition("Status Code:")[0].split())
    remedies = (remedy for codes, remedy in _REMEDIES.items() if code in codes)
    return f"{text} (NI-DAQmx error {code}) {next(remedies, 'Test the device in NI MAX.')}"


def _log_driver_warnings() -> None:
    """A positive status, such as an inaccurate rate, arrives as a Python warning: record it."""
    from nidaqmx.errors import DaqWarning

    warnings.filterwarnings("default", category=DaqWarning)

    def log(message: Warning | str, category: type[Warning]) -> bool:
        if ours := issubclass(category, DaqWarning):
            _log.warning("NI-DAQmx: %s", " ".join(str(message).split()))
        return ours

    intercept_warnings(__name__, log)
