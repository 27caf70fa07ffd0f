#!/usr/bin/env bash
# Install ROS 2 from wheels into a virtual environment, and generate tf2_msgs there.
# Usage: install_ros_wheels.sh VENV kilted|jazzy
set -euo pipefail

tools=$(cd "$(dirname "$0")" && pwd)
venv=$(cd "$1" && pwd)
distro=$2

if [ "$(uname -sm)" != "Linux x86_64" ]; then
  echo "The ROS 2 wheels exist for x86-64 Linux only. Install ROS 2, source it, and run make again." >&2
  exit 1
fi
"$venv/bin/python" -m pip install --quiet --requirement "$tools/$distro.txt"

echo "Generating tf2_msgs"
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv"
if ! {
  cmake -S "$tools/tf2_msgs" -B "$build" -DBUILD_TESTING=OFF -DCMAKE_BUILD_TYPE=Release \
    -DCMAKE_PREFIX_PATH="$venv" -DCMAKE_INSTALL_PREFIX="$venv" \
    -DPython3_EXECUTABLE="$venv/bin/python" &&
    cmake --build "$build" --parallel "$(nproc)" &&
    cmake --install "$build"
} >"$build/log" 2>&1; then
  tail -n 30 "$build/log" >&2
  echo "Could not generate tf2_msgs. It needs a C++ compiler and Python's headers" \
    "(apt install g++ python3-dev)." >&2
  exit 1
fi
