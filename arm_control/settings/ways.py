"""This module lists the package's entry points, and the settings that each of them obeys.

An entry point refuses the settings that it does not obey. A new setting in `RunOptions` is
therefore refused everywhere until it is listed here.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

from arm_control.errors import ArmControlError, place_of
from arm_control.settings.vocabulary import (
    AT_START,
    CONTROLLERS,
    IMPEDANCE,
    ControlOptions,
    PlantOptions,
    Settings,
)

_ROBOT = {"robot", "tip", "xacro_args", "calibration", "hardware", "srdf", "joint_limits"}
_CELL = frozenset({*_ROBOT, "passive", "tool", "scene", "floor", "params_file"})
_CONTROL = {"controller", "rate", *ControlOptions.names()}
_SIMULATION = {"initial_positions", *PlantOptions.names()}
_LOOP = {"target", "state_timeout", "safe_command"}
_WATCHING = {"record", "view", "view_port"}
_NODE = _CELL | {"namespace", "joint_states_topic"}
_TIMING = {"lockstep", "command_timeout", "use_sim_time"}
_DRIVER = {"command_topic", "hold_controller", "gripper_action", "gripper_services"}
_LIVE = {"preset", "planning_scene_topic"}
_LIMITS = {"max_acceleration", "max_jerk", "effort_rate_limit"}
_LOG = (_NODE - {"hardware"}) | {"command_interface"}

NODE_SETTINGS: dict[str, frozenset[str]] = {
    "arm_simulator": _NODE | _SIMULATION | _TIMING | {"rate", "duration", "record", *AT_START},
    "arm_controller": (
        _NODE
        | _CONTROL
        | _LOOP
        | _TIMING
        | _DRIVER
        | {"demo", "initial_positions", "record"}
        | {"driver", *_LIVE}
    ),
    "arm_visualizer": _NODE | _LIVE | {"singularity_margin"},
    "arm_viewer": _NODE | _LIVE | {"view", "view_port"},
    "arm_recorder": _NODE | _LIVE | {"record", "wrench_topic"},
}
"""The settings that each node has a use for. A launch gives every node those of all."""

_INACTIVE_VALUES: dict[str, tuple[Any, ...]] = {
    "demo": (False,),
    "rviz": (False,),
    "view": ("auto", "false"),
}
"""The values with which a setting asks for nothing, where those are not just its default."""
_REQUESTS = frozenset({"target", "initial_positions", "duration", "record", "view"})
"""The settings that ask for a motion or an output. The others describe a part of the setup."""


class Way(NamedTuple):
    """An entry point that takes settings: a command, a launch file or a Python call."""

    name: str
    """The entry point's name, as error messages give it."""
    obeys: frozenset[str]
    """The names of the settings that have an effect on the entry point."""
    drives: bool = True
    """Whether the entry point runs an arm. If not, a file's requests are for another program."""
    switches: bool = True
    """Whether the entry point may come to run another controller than the one that is named."""

    def require_obeyed(
        self, settings: Settings, names: Iterable[str], shared: bool = False
    ) -> None:
        """Refuse any of the named settings that this entry point would leave without effect.

        Args:
            settings: The resolved settings.
            names: The names of the settings that the user gave.
            shared: Whether the names come from a parameter file. Such a file describes the whole
                setup, so it may speak of parts that are not in use.

        Raises:
            ArmControlError: A setting would have no effect. The message says where it would.
        """
        fields = {field.name: field for field in dataclasses.fields(Settings)}
        for name in sorted(names):
            field = fields[name]
            value = getattr(settings, name)
            if shared and not (self.drives and name in _REQUESTS):
                continue
            if name in self.obeys:
                self._require_controller(name, field.metadata["only"], settings.controller)
            elif value not in _INACTIVE_VALUES.get(name, (field.default,)):
                others = [way.name for way in WAYS if name in way.obeys]
                raise ArmControlError(
                    f"{place_of(name)}{name} has no effect on {self.name}; leave it out, or give "
                    f"it to {' or '.join(others[:3])}"
                )

    def _require_controller(self, name: str, users: tuple[str, ...], controller: str) -> None:
        """Refuse a setting that only other built-in controllers, its ``users``, could obey."""
        built_in = controller in (*CONTROLLERS, IMPEDANCE)
        if users and built_in and controller not in users and not self.switches:
            raise ArmControlError(
                f"{name} has no effect under {controller}; leave it out, or give "
                f"controller:={users[0]}"
            )


_NODES = frozenset[str]().union(*NODE_SETTINGS.values())
_ADDRESS = frozenset({"namespace", "params_file", "preset"})
_OFFLINE = _CELL | _CONTROL | _SIMULATION | {"target", "duration"}

REACH = Way("arm_control reach", _NODES | {"rviz"})
LAUNCH = Way(
    "controller.launch.py",
    NODE_SETTINGS["arm_controller"] | _WATCHING | {"rviz"},
)
SIMULATED = Way("Arm.simulated", _CELL | _CONTROL | _SIMULATION | _LOOP | _WATCHING)
DRIVING = Way("Arm.driving", _CELL | _CONTROL | _LOOP | _WATCHING)
OPEN = Way("Arm.open", (DRIVING.obeys - {"wrench_topic"}) | {"driver"})
SIMULATE = Way("arm_control simulate", _OFFLINE, switches=False)
COMPARE = Way("arm_control compare", _OFFLINE - {"passive"})
NODE = Way("a node that is started by itself", _NODES - {"view"})
VIEWER = Way("arm_viewer", _NODES)
INSPECT = Way(
    "arm_control inspect",
    _CELL | _LIMITS | {"adapt", "reference", "command_interface"},
    drives=False,
)
REPORT = Way("arm_control report", _LOG | {"duration", "target"}, drives=False)
REPLAY = Way("arm_control replay", _LOG | {"duration", "view", "view_port"}, drives=False)
CALIBRATE = Way(
    "arm_control calibrate, which simulates an arm under pd with adapt",
    _OFFLINE - {"controller", "adapt", "target", "passive"},
    drives=False,
    switches=False,
)
CALIBRATE_LOG = Way(
    "arm_control calibrate --from",
    (_LOG - {"scene", "floor", "passive"}) | {"drives_add_gravity"},
    drives=False,
)
CALIBRATE_LIVE = Way(
    "arm_control calibrate --live, which takes the running controller's settings",
    _ADDRESS | {"duration"},
    drives=False,
)
CLIENT = Way("a command to a running arm", _ADDRESS, drives=False)
PROBE = Way(
    "arm_control probe",
    (_NODE - {"scene", "floor"})
    | _DRIVER
    | {"preset", "driver", "rate", "command_interface", "wrench_topic", "state_timeout"},
    drives=False,
)

WAYS = (
    REACH,
    SIMULATED,
    DRIVING,
    OPEN,
    LAUNCH,
    SIMULATE,
    COMPARE,
    NODE,
    VIEWER,
    INSPECT,
    REPORT,
    REPLAY,
    CALIBRATE,
    CALIBRATE_LOG,
    CALIBRATE_LIVE,
    CLIENT,
    PROBE,
)


def with_driver(way: Way) -> Way:
    """Return an entry point as it is with ``driver``, which replaces the simulator and topics."""
    replaced = _SIMULATION | _TIMING | _DRIVER | {"duration", "wrench_topic", "preset"}
    if way.obeys.isdisjoint(replaced):
        return way
    return way._replace(name=f"{way.name} with a driver", obeys=way.obeys - replaced)
