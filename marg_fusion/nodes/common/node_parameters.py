"""Declare `Parameter`s on a node: descriptors, checks at start-up, and changes while running."""

import math
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter

from marg_fusion.errors import MargFusionError, ParameterError
from marg_fusion.parameters import Parameter, unknown_parameter

_LARGEST_INTEGER = 2**63 - 1


class NodeParameters:
    """A node's checked parameter values, in `values`.

    `on_change` gets all the would-be values and either applies them or raises MargFusionError,
    whose text becomes the reason for the refusal. Without it, every parameter is read-only.
    `aliases` maps second names to real ones; the two always hold the same value.
    Make the node with `allow_undeclared_parameters=True`, and a misspelt live change is answered
    with the nearest real name too.
    """

    def __init__(
        self,
        node: Node,
        declared: Iterable[Parameter],
        on_change: Callable[[dict[str, Any]], None] | None = None,
        *,
        read_only: Collection[str] = (),
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self._node = node
        self._on_change = on_change
        self._read_only = read_only
        self._aliases = aliases or {}
        self._declared: dict[str, Parameter] = {}
        self._is_own_change = False
        self.values: dict[str, Any] = {}
        # What the user set. rclpy has no public way to see that before declaring.
        self.given: dict[str, Any] = {
            name: parameter.value for name, parameter in node._parameter_overrides.items()
        }
        self.declare(declared)
        node.add_on_set_parameters_callback(self._change)
        # Its services call this. No callback can change a value on Humble, or pass a read-only one.
        self._set_in_rclpy = node.set_parameters_atomically
        node.set_parameters_atomically = self._set

    def declare(self, parameters: Iterable[Parameter]) -> None:
        """Declare more parameters. Raises ParameterError if the user gave one a bad value."""
        for parameter in parameters:
            names = self._names_of(parameter.name)
            value = self.values[parameter.name] = self._initial_value(parameter, names)
            read_only = self._on_change is None or parameter.name in self._read_only
            self._is_own_change = True
            for name in names:
                self._declared[name] = parameter
                self._node.declare_parameter(
                    name, _to_ros(value), _describe(parameter, read_only), ignore_override=True
                )
            self._is_own_change = False

    def misspelt(self, ignoring: Collection[str] = ()) -> dict[str, str]:
        """Return problems, for `Diagnostics`, about given parameters that nothing has declared.

        Call it after creating the publishers and subscriptions, which declare the QoS ones.
        """
        known = list(self._node.get_parameters_by_prefix(""))
        return {
            f"parameter {name}": f"Ignoring {self._unknown(name, known)}"
            for name in self.given
            if name not in known and name not in ignoring
        }

    def _initial_value(self, parameter: Parameter, names: list[str]) -> Any:
        given = {
            replace(parameter, name=name).check(_read_numbers(parameter, self.given[name]))
            for name in names
            if name in self.given
        }
        given.discard(parameter.default)  # As when a file of defaults sets the other name.
        if len(given) > 1:
            raise ParameterError(f"{' and '.join(names)} are one parameter; set only one of them")
        return given.pop() if given else parameter.default

    def _unknown(self, name: str, known: Iterable[str]) -> str:
        kind = name.startswith("qos_overrides")
        return unknown_parameter(name, (k for k in known if k.startswith("qos_overrides") == kind))

    def _names_of(self, name: str) -> list[str]:
        return [name, *(alias for alias, real in self._aliases.items() if real == name)]

    def _set(self, changes: list[RosParameter]) -> SetParametersResult:
        """Take what the ros2 tools send: numbers as text, and a whole dump, read-only ones too."""
        wanted = []
        for change in changes:
            if parameter := self._declared.get(change.name):
                with suppress(ParameterError):  # Refused in its turn.
                    value = parameter.check(_read_numbers(parameter, change.value))
                    change = RosParameter(change.name, value=_to_ros(value))
            if not self._is_read_only_and_unchanged(change):
                wanted.append(change)
        return self._set_in_rclpy(wanted) if wanted else SetParametersResult(successful=True)

    def _is_read_only_and_unchanged(self, change: RosParameter) -> bool:
        node, name = self._node, change.name
        return bool(
            node.has_parameter(name)
            and node.describe_parameter(name).read_only
            and node.get_parameter(name).value == change.value
        )

    def _change(self, changes: list[RosParameter]) -> SetParametersResult:
        if self._is_own_change or self._on_change is None:
            return SetParametersResult(successful=True)
        checked = {}
        try:
            for change in changes:
                if parameter := self._declared.get(change.name):
                    checked[parameter.name] = parameter.check(change.value)
                elif not (
                    self._node.has_parameter(change.name) or change.name.startswith("qos_overrides")
                ):
                    raise MargFusionError(self._unknown(change.name, self._declared))
            if checked:
                self._on_change(self.values | checked)
        except MargFusionError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.values |= checked
        self.given |= checked
        self._mirror_aliases(checked, {change.name for change in changes})
        return SetParametersResult(successful=True)

    def _mirror_aliases(self, changed: Mapping[str, Any], already_set: Collection[str]) -> None:
        self._is_own_change = True
        for real, value in changed.items():
            for name in self._names_of(real):
                if name not in already_set:
                    self._node.set_parameters([RosParameter(name, value=_to_ros(value))])
        self._is_own_change = False


def _read_numbers(parameter: Parameter, value: Any) -> Any:
    """ros2cli and launch take 3e-5 for text, as YAML 1.1 does, and likewise [0, 0.5, 0]."""
    if isinstance(parameter.default, str | bool):
        return value
    with suppress(ValueError):
        if isinstance(value, str) and value.strip().startswith("["):
            words = value.strip().removeprefix("[").removesuffix("]").split(",")
            return [float(word.strip(" '")) for word in words]
        if isinstance(value, str):
            return float(value)
        if isinstance(value, list):
            return [float(item) if isinstance(item, str) else item for item in value]
    return value


def _to_ros(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def _describe(parameter: Parameter, read_only: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=parameter.meaning,
        additional_constraints=parameter.allowed,
        read_only=read_only,
        dynamic_typing=True,  # So that 1 passes for 1.0; `Parameter.check` guards the type.
    )
    if math.isinf(parameter.low) and math.isinf(parameter.high):
        return descriptor
    if type(parameter.default) is float:
        low, high = max(parameter.low, -sys.float_info.max), min(parameter.high, sys.float_info.max)
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(low), to_value=float(high))
        ]
    elif type(parameter.default) is int:
        low, high = max(parameter.low, -_LARGEST_INTEGER), min(parameter.high, _LARGEST_INTEGER)
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    return descriptor
