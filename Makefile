PYTHON ?= python3
VENV ?= .venv
# Where ROS 2 comes from: "sourced", or the wheels pinned in tools/$(ROS).txt.
ROS ?= $(if $(ROS_DISTRO),sourced,kilted)

BIN := $(VENV)/bin
ROS_READY := $(VENV)/.ready-$(ROS)
PACKAGE_READY := $(VENV)/.ready-package

.PHONY: setup demo test lint bench test-jazzy

setup: $(PACKAGE_READY)
	@MARG_FUSION_MUST_COMPILE=1 $(BIN)/python setup.py --quiet build_ext --inplace

demo: setup
	$(BIN)/marg-fusion demo

test: lint
	$(BIN)/python -m pytest

lint: setup
	$(BIN)/python -m ruff check
	$(BIN)/python -m ruff format --check
	$(BIN)/python -m mypy

bench: setup
	$(BIN)/python -m benchmarks

# A sourced ROS 2 would shadow the wheels.
WITHOUT_ROS := env -u ROS_DISTRO -u PYTHONPATH -u AMENT_PREFIX_PATH -u CMAKE_PREFIX_PATH \
	-u LD_LIBRARY_PATH
test-jazzy:
	$(WITHOUT_ROS) $(MAKE) setup ROS=jazzy VENV=.venv-jazzy
	$(WITHOUT_ROS) .venv-jazzy/bin/python -m pytest test/nodes

# Two kinds of ROS 2 in one environment crash, so a change of kind is refused.
define create_venv
	@other="$(filter-out $(ROS_READY) $(PACKAGE_READY),$(wildcard $(VENV)/.ready-*))"; \
	if [ -n "$$other" ]; then \
		echo "$(VENV) holds ROS 2 '$${other##*-}', not '$(ROS)'. Delete it, or set VENV=." >&2; \
		exit 1; \
	fi
	test -x $(BIN)/python || $(PYTHON) -m venv $(1) $(VENV)
endef

$(VENV)/.ready-sourced:
	$(call create_venv,--system-site-packages)
	touch $(VENV)/COLCON_IGNORE $@

$(VENV)/.ready-kilted $(VENV)/.ready-jazzy: $(VENV)/.ready-%: tools/%.txt \
		tools/install_ros_wheels.sh $(shell find tools/tf2_msgs -type f)
	$(call create_venv)
	tools/install_ros_wheels.sh $(VENV) $*
	touch $(VENV)/COLCON_IGNORE $@

# Built with the environment's own Cython: after an isolated build, the next one would start over.
$(PACKAGE_READY): $(ROS_READY) setup.py setup.cfg pyproject.toml
	$(BIN)/python -m pip install --quiet "setuptools>=64" wheel "Cython>=3,<4"
	$(BIN)/python -m pip install --quiet --no-build-isolation --editable ".[test]"
	touch $@
