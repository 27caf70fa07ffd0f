"""ROS silently ignores a parameter file whose section names another node; this notices."""

from collections.abc import Sequence
from pathlib import Path

from marg_fusion.nodes.common.ros_arguments import parameter_files
from marg_fusion.pipeline.configuration.parameter_file import node_sections

_OLD_NODES = ("imu_filter", "imu_filter_madgwick", "imu_filter_madgwick_node")


class ParameterSections:
    """The sections of the files that a command line names with --params-file."""

    def __init__(self, arguments: Sequence[str]) -> None:
        files = parameter_files(arguments)
        self._files = {name: node_sections(content) for name, content in files.items()}

    def node_name(self, default: str) -> str:
        """Return the name of the one section meant for a filter, so that an old file applies."""
        sections = [
            (path.rpartition("/")[2], content)
            for file in self._files.values()
            for path, content in file.items()
        ]
        if any(name == default for name, _ in sections):
            return default
        names = {
            name
            for name, content in sections
            if name.isascii()
            and name.isidentifier()
            and (name in _OLD_NODES or "filter" in content)
        }
        return names.pop() if len(names) == 1 else default

    def problems(self, full_name: str) -> dict[str, str]:
        return {
            f"file {Path(name).name}": (
                f"{name} has no effect: it has parameters for {', '.join(sections)}, and this "
                f"node is {full_name}. Head its section with '/**:', or rename the node."
            )
            for name, sections in self._files.items()
            if sections and not any(_may_match(path, full_name) for path in sections)
        }


def _may_match(section: str, full_name: str) -> bool:
    if "*" not in section:
        return section == full_name
    name = section.rpartition("/")[2]
    return "*" in name or name == full_name.rpartition("/")[2]
