"""Message classes by name, for packages that are imported only when they are used."""

import importlib

from marg_fusion.errors import MargFusionError


def message_class(name: str) -> type:
    package, _, kind = name.split("/")
    try:
        found: type = getattr(importlib.import_module(f"{package}.msg"), kind)
    except ImportError:
        raise MargFusionError(
            f"{kind} messages need {package}; install ros-$ROS_DISTRO-{package.replace('_', '-')}"
        ) from None
    return found
