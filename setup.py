import sys
from pathlib import Path

from setuptools import find_packages, setup

sys.path.insert(0, str(Path(__file__).resolve().parent))
from kernel_build.command import KERNELS, BuildKernels, InstallLibrary
from marg_fusion import __version__


def shared_files() -> list[tuple[str, list[str]]]:
    files = [
        ("share/ament_index/resource_index/packages", ["resource/marg_fusion"]),
        ("share/marg_fusion", ["package.xml"]),
    ]
    for folder in ("launch", "config", "rviz"):
        for path in sorted(Path(folder).rglob("*.*")):
            if path.suffix != ".pyc":
                files.append((f"share/marg_fusion/{path.parent}", [str(path)]))
    return files


setup(
    name="marg_fusion",
    version=__version__,
    description="Orientation from gyroscope, accelerometer and magnetometer, for ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["marg_fusion*"]),
    package_data={"marg_fusion": ["py.typed"], "marg_fusion.body": ["skeletons/*.yaml"]},
    data_files=shared_files(),
    ext_modules=[KERNELS],
    cmdclass={"build_ext": BuildKernels, "install_lib": InstallLibrary},
    zip_safe=False,
    install_requires=[
        "Cython",  # Uncompiled kernels import its shadow module.
        "numpy",
        "pyserial",
        "PyYAML",
        # Imported by the offline tools only.
        "matplotlib",
        "rosbags>=0.11",
        "scipy",
        "tqdm",
        "transforms3d",
    ],
    extras_require={
        "ulog": [],  # PX4 logs once needed it.
        "test": [
            "allantools",
            "hypothesis",
            "imufusion",
            "mypy",
            "psutil",
            "pytest>=7,<9",  # The launch_testing plugin of a ROS install crashes pytest 9.
            "pytest-xdist",
            "pyulog",
            "ruff",
            "types-PyYAML",
            "vqf",
            "wheel",
        ],
    },
    entry_points={
        "console_scripts": [
            "fusion_node = marg_fusion.nodes.main:fusion_node",
            "serial_bridge = marg_fusion.nodes.main:serial_bridge",
            "body_node = marg_fusion.nodes.main:body_node",
            "marg-fusion = marg_fusion.cli.main:main",
        ]
    },
)
