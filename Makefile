PYTHON ?= python3
VENV ?= .venv
# Where ROS 2 comes from: "sourced", or the wheels pinned in tools/$(ROS).txt.
ROS ?= $(if $(ROS_DISTRO),sourced,kilted)

BIN := $(VENV)/bin
PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
ROS_READY := $(VENV)/.ready-$(ROS)
BUILD_TOOLS := $(VENV)/.has-build-tools
PACKAGE := $(VENV)/.has-package
DEMO_LIBRARIES := $(VENV)/.has-demo-libraries
TEST_TOOLS := $(VENV)/.has-test-tools
# These run compilers and pip, and are slow.
BUILD_TESTS := test/building test/test_packaging.py
# ROS 2 is installed while the kernels compile.
SIDE_BY_SIDE = $(MAKE) --no-print-directory --jobs=2

.PHONY: setup demo test lint bench test-build test-jazzy test-stock stock-22.04 stock-24.04 kernels

setup:
	@MARG_FUSION_MUST_COMPILE=1 $(SIDE_BY_SIDE) $(TEST_TOOLS)

demo:
	@$(SIDE_BY_SIDE) $(PACKAGE)
	$(BIN)/marg-fusion demo

# Each worker has a ROS domain of its own, and whole files, so that a module's fixtures run once.
test: lint
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile \
		$(BUILD_TESTS:%=--ignore=%)

test-build: setup
	$(BIN)/python -m pytest $(BUILD_TESTS)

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

test-stock:
	@$(SIDE_BY_SIDE) --keep-going --output-sync=target stock-22.04 stock-24.04

stock-22.04 stock-24.04: stock-%:
	tools/stock/check.sh $*

# An older setuptools lends the editable install's extension to the copies that tests make.
$(BUILD_TOOLS):
	test -x $(BIN)/python || \
		$(PYTHON) -m venv $(if $(filter sourced,$(ROS)),--system-site-packages) $(VENV)
	$(PIP_INSTALL) "setuptools>=69" wheel "Cython<4"
	touch $(VENV)/COLCON_IGNORE $@

kernels: $(BUILD_TOOLS)
	@$(BIN)/python setup.py --quiet build_ext --inplace
	@# For the many processes that tests start, where Python is told to write no bytecode.
	@$(BIN)/python -m compileall -q marg_fusion

# Two kinds of ROS 2 in one environment crash, so a change of kind is refused.
define refuse_other_ros
	@other="$(filter-out $(ROS_READY) %-package,$(wildcard $(VENV)/.ready-*))"; \
	if [ -n "$$other" ]; then \
		echo "$(VENV) holds ROS 2 '$${other##*-}', not '$(ROS)'. Delete it, or set VENV=." >&2; \
		exit 1; \
	fi
endef

$(VENV)/.ready-sourced: | $(BUILD_TOOLS)
	$(refuse_other_ros)
	touch $@

$(VENV)/.ready-kilted $(VENV)/.ready-jazzy: $(VENV)/.ready-%: tools/%.txt \
		tools/install_ros_wheels.sh $(shell find tools/tf2_msgs -type f) | $(BUILD_TOOLS)
	$(refuse_other_ros)
	tools/install_ros_wheels.sh $(VENV) $*
	touch $@

$(DEMO_LIBRARIES): $(ROS_READY)
	$(PIP_INSTALL) matplotlib numpy PyYAML "rosbags>=0.11"
	touch $@

# Built with the environment's own Cython: after an isolated build, the next one would start over.
$(PACKAGE): $(DEMO_LIBRARIES) setup.py setup.cfg pyproject.toml | kernels
	$(PIP_INSTALL) --no-build-isolation --no-deps --editable .
	touch $@

$(TEST_TOOLS): $(PACKAGE)
	$(PIP_INSTALL) --no-build-isolation --editable ".[test]"
	touch $@
