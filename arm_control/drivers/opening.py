"""The way from ``KIND:ADDRESS`` to a kind of arm, to its settings and to a connected driver."""

import importlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from arm_control.drivers import vendors
from arm_control.drivers.kinds import ArmKind
from arm_control.drivers.protocol import Driver
from arm_control.errors import ArmControlError, blaming, unknown
from arm_control.model.reading.sources import describe_file, find_robot
from arm_control.settings.kinds import TEXT
from arm_control.settings.sources import resolve, with_parameter_file
from arm_control.settings.vocabulary import FROM_TOPIC, Settings
from arm_control.settings.ways import Way, with_driver

if TYPE_CHECKING:  # Commands resolve their settings without loading numba.
    from arm_control.model.robot import Robot

ENTRY_POINTS = "arm_control.drivers"
"""The group of entry points through which other packages add kinds."""

DIRECT_DEFAULTS = {"state_timeout": Settings.state_timeout, "wrench_topic": "driver"}
"""The defaults of a loop that calls a driver itself.

The driver shares the loop's process, and only a reading shows whether there is a wrist sensor.
"""

Entry = ArmKind | Callable[[str], ArmKind]
"""A kind, or a function that chooses one by the address."""


class Device(NamedTuple):
    """A real arm, as ``KIND:ADDRESS`` names it."""

    name: str
    kind: ArmKind
    address: str

    def __str__(self) -> str:
        return f"{self.name}:{self.address}"

    def is_described_by(self, robot: str) -> bool:
        """Return whether the setting ``robot`` names the kind's own description."""
        with suppress(ArmControlError):
            return robot == self.kind.locate()
        return False

    def load_library(self) -> None:
        """Import the driver's library, or raise `ArmControlError` with the line to install it."""
        try:
            importlib.import_module(self.kind.library)
        except ImportError as error:
            raise ArmControlError(
                f"{self.name} needs its library ({error}): pip install {self.kind.install}"
            ) from error

    def connect(self) -> Driver:
        """Return a driver that has commanded nothing, and will not until it is written to.

        Raises:
            ArmControlError: The library is missing, or the arm cannot be used at this address.
        """
        self.load_library()
        with self._blamed():
            return self.kind.connect(self.address)

    def open(self, robot: "Robot", settings: Settings) -> Driver:
        """Return a driver that is connected, and is prepared for a control loop.

        Raises:
            ArmControlError: `connect` fails, or the driver refuses the robot or the settings.
        """
        driver: Any = self.connect()
        with self._blamed(), ExitStack() as undo:
            if hasattr(driver, "close"):
                undo.callback(driver.close)
            if hasattr(driver, "prepare"):
                driver.prepare(robot, settings)
            undo.pop_all()
        return cast(Driver, driver)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Turn any error of the block into one line that names this arm."""
        with blaming(self):
            try:
                yield
            except ArmControlError:
                raise
            except Exception as error:  # A vendor's library may raise anything.
                raise ArmControlError(str(error) or repr(error)) from error


def find_device(text: str) -> Device:
    """Return the arm that ``KIND:ADDRESS`` names, without connecting to it.

    Raises:
        ArmControlError: The kind is unknown or cannot be loaded, or the address is missing.
    """
    name, _, address = (part.strip() for part in TEXT.check("driver", text).partition(":"))
    name = name.lower()
    entry = _entry(name)
    kind = entry if isinstance(entry, ArmKind) else entry(address)
    if not address:
        raise ArmControlError(f"the arm's address is missing; write it as in {name}:{kind.address}")
    return Device(name, kind, address)


def resolve_with_kind(
    given: Mapping[str, Any],
    real: bool | None = None,
    usual: Mapping[str, Any] | None = None,
    way: Way | None = None,
    described: bool = False,
) -> Settings:
    """Combine the settings as `resolve` does, with the defaults of the kind that ``driver`` names.

    Args:
        given: The settings that the user gave directly, by name.
        real: Whether the arm is real, as for `resolve`. An arm with a ``driver`` always is.
        usual: The caller's own defaults, which those of the kind override.
        way: The entry point that is asking.
        described: Whether the caller has a `Robot` already, and so needs no description or tip.

    Raises:
        ArmControlError: `resolve` or `find_device` refuses the settings, the description is not
            installed, or the driver does not take the ``command_interface``.
    """
    asked = with_parameter_file(given)
    if not asked.get("driver") or (way and "driver" not in way.obeys):
        return resolve(given, real, usual, way)
    device = find_device(asked["driver"])
    kind = device.kind
    defaults = {**(usual or {}), **DIRECT_DEFAULTS}
    defaults |= {"rate": kind.rate, "command_interface": kind.interfaces[0]}
    defaults |= {name: value for name, value in kind.settings.items() if name != "xacro_args"}
    defaults |= {} if described else _description_of(device, asked)
    settings = resolve(given, True, defaults, way and with_driver(way))
    if settings.command_interface not in kind.interfaces:
        raise ArmControlError(
            f"{device.name} takes {' or '.join(kind.interfaces)} commands; leave out "
            f"command_interface:={settings.command_interface}"
        )
    return settings


def _entry(name: str) -> Entry:
    """Return the entry of a kind. Another package cannot replace one that is built in."""
    own = dict[str, Entry]()
    for module in pkgutil.iter_modules(vendors.__path__):
        if not module.name.startswith("_"):  # Such a module needs a vendor's library at once.
            own |= getattr(
                importlib.import_module(f"{vendors.__name__}.{module.name}"), "KINDS", {}
            )
    if name in own:
        return own[name]
    added = {point.name.lower(): point for point in metadata.entry_points(group=ENTRY_POINTS)}
    if name not in added:
        error = unknown("kind of arm", name, sorted({*own, *added}))
        raise ArmControlError(f"{error}; write KIND:ADDRESS, as in so101:/dev/ttyACM0")
    try:
        entry: Entry = added[name].load()
    except Exception as error:  # Another package's module may raise anything.
        raise ArmControlError(f"{name}: loading {added[name].value} raised {error!r}") from error
    if not (isinstance(entry, ArmKind) or callable(entry)):
        raise ArmControlError(f"{name}: {added[name].value} must be an ArmKind, got {entry!r}")
    return entry


def _description_of(device: Device, asked: Mapping[str, Any]) -> dict[str, Any]:
    """Return the defaults of ``robot``, ``tip`` and ``xacro_args`` beside the user's settings."""
    kind = device.kind
    if "robot" not in asked:
        if kind.description is None:
            raise ArmControlError(f"{device} has no description of its own; give one as robot")
        arguments = kind.settings.get("xacro_args", "")
        return {"robot": kind.locate(), "tip": kind.tip, "xacro_args": arguments}
    own = Settings().changed({name: asked[name] for name in {"robot", "xacro_args"} & set(asked)})
    if own.robot == FROM_TOPIC:
        return {}
    links = describe_file(find_robot(own.robot), own.xacro_args).links
    return {"tip": kind.tip} if kind.tip in links else {}
