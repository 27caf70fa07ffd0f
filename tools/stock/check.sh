#!/usr/bin/env bash
# Build with colcon among the package versions of a stock Ubuntu, and test what it installed.
# Usage: check.sh 22.04|24.04 [pytest arguments]
set -euo pipefail

root=$(cd "$(dirname "$0")/../.." && pwd)
system=ubuntu-$1
case $1 in
  22.04) version=3.10 ros= ;; # Humble has no wheels.
  24.04) version=3.12 ros=jazzy ;;
  *) echo "Usage: check.sh 22.04|24.04 [pytest arguments]" >&2 && exit 2 ;;
esac
shift
[ "$(uname -sm)" = "Linux x86_64" ] || ros=
# A sourced ROS 2 would shadow the pinned packages.
unset ROS_DISTRO PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH LD_LIBRARY_PATH

python=
for candidate in "python$version" "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python; do
  if "$candidate" -c "import ensurepip" 2>/dev/null; then python=$candidate && break; fi
done
if [ -z "$python" ]; then
  echo "$system: skipped, because this machine has no Python $version with venv."
  exit 0
fi

venv=$root/.venv-$system
pins=$root/tools/stock/$system.txt
recipe=$(cat "$pins" "$root/tools/stock/tests.txt" ${ros:+"$root/tools/$ros.txt"})
if [ "$(cat "$venv/.recipe" 2>/dev/null)" != "$recipe" ]; then
  "$python" -m venv --clear "$venv"
  touch "$venv/COLCON_IGNORE"
  "$venv/bin/python" -m pip install --quiet -r "$pins" -r "$root/tools/stock/tests.txt"
  if [ -n "$ros" ]; then PIP_CONSTRAINT=$pins "$root/tools/install_ros_wheels.sh" "$venv" $ros; fi
  echo "$recipe" >"$venv/.recipe"
fi
export PATH=$venv/bin:$PATH
export OPENBLAS_NUM_THREADS=1 # The two systems are tested side by side.

workspace=$(mktemp -d)
trap 'rm -rf "$workspace"' EXIT
source=$workspace/src/marg_fusion
mkdir -p "$source"
tar -C "$root" --exclude='./.*' --exclude=./{build,install,log,out} --exclude='*.so' \
  --exclude='*.egg-info' --exclude=__pycache__ -cf - . | tar -C "$source" -xf -
cd "$workspace"
TIMEFORMAT="$system: colcon build took %U + %S CPU seconds"
time colcon build --packages-select marg_fusion >colcon.txt
set +u
source install/setup.bash
set -u
python -c "from marg_fusion.pipeline.compiled import COMPILED; raise SystemExit(not COMPILED)" ||
  { echo "$system: the kernels are not compiled." >&2 && exit 1; }

# From here on the only copy of the package is the installed one.
rm -r "$source/marg_fusion"
ln -s "$(python -c "import marg_fusion; print(*marg_fusion.__path__)")" "$source/marg_fusion"
cd "$source"
export MARG_FUSION_SHARED=${MARG_FUSION_SHARED:-$root/../shared}
if [ $# -eq 0 ]; then
  python -m pytest --quiet test --ignore=test/nodes --ignore=test/test_packaging.py
  if [ -n "$ros" ]; then python -m pytest --quiet test/nodes/{test_colcon_install.py,tools}; fi
else
  python -m pytest --quiet "$@"
fi
