PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STUBS ?= core
PROGRAMS ?= build/programs
CPP_BUILD ?= build/cpp
CPP_FILES := $(wildcard client/cpp/*/*.[ch] client/cpp/*/*.[ch]pp client/cpp/include/bmdr/*)
CPP_LIBRARY := $(wildcard client/cpp/src/*.cpp)
CPP_PROGRAMS := $(filter-out $(CPP_LIBRARY),$(filter %.c %.cpp,$(CPP_FILES)))
CPP_TIDIED := $(CPP_BUILD)/tidied/library.ok $(CPP_PROGRAMS:client/cpp/%=$(CPP_BUILD)/tidied/%.ok)
CPP_RULES := client/cpp/.clang-tidy $(filter %.h %.hpp,$(CPP_FILES))

# The tools are installed without bytecode, so the first process to import a module must save it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-floors kernels types lint docs cpp cpp-build cpp-lint stubs check-stubs models container \
	deployment

demo: $(VENV)/.base
	$(BIN)/bmdr demo

# Each of the first steps uses one core, and the longest come first. A third process of tests
# works while others wait for servers.
test:
	$(MAKE) -j2 types test-floors kernels cpp docs lint
	$(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder

# The server, the clients and the kernels, on the oldest dependencies that pyproject.toml allows.
test-floors: $(VENV)/.floors
	$(VENV)/floors/bin/pytest -q tests/client/test_clients.py tests/server/test_api.py \
		tests/core/kernels/test_simd.py tests/core/kernels/cache tests/core/files/test_matlab.py \
		tests/core/registry/test_fused.py -k 'not (afresh or stay_apart or concurrent or reordering or outlives or deadlines)'

# Once, or each process of the tests would compile them at the same time.
kernels: $(VENV)/.dev
	$(BIN)/python -c 'import bmdr; bmdr.Predictor().warm_up(); bmdr.Cell(1, max_streams=2)'

types: $(VENV)/.dev
	$(BIN)/mypy

lint: $(VENV)/.dev types check-stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/buf lint proto
	for released in tests/stored/*/proto; do \
		$(BIN)/buf breaking proto --against $$released || exit; done

# The API reference, in build/reference. It is read afresh, or a warning would show only once.
docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -E -W -n --keep-going -d build/doctrees docs/reference build/reference

cpp: $(VENV)/.tools
	@has() { for tool; do command -v $$tool >/dev/null || return; done; }; \
	if ! has cmake c++ grpc_cpp_plugin pkg-config || ! pkg-config --exists grpc++ protobuf; then \
		echo "The C++ client is left out: its toolchain is missing."; \
	elif has clang-format clang-tidy; then $(MAKE) cpp-lint; \
	else $(MAKE) cpp-build; fi

cpp-build: $(CPP_BUILD)/Makefile
	$(MAKE) -s -C $(CPP_BUILD)

# Without optimisation, to save time.
$(CPP_BUILD)/Makefile:
	cmake -S client/cpp -B $(CPP_BUILD) -G "Unix Makefiles" --log-level=WARNING \
		-DBMDR_DEVELOP=ON -DCMAKE_BUILD_TYPE=None

cpp-lint: $(CPP_TIDIED)
	clang-format --dry-run --Werror $(CPP_FILES)

# As one file, so that gRPC's headers are read once. By this name, the analyser enters its parts.
$(CPP_BUILD)/tidied/library.ok: $(CPP_LIBRARY) $(CPP_RULES) | cpp-build
	printf '#include "%s"  // NOLINT(bugprone-suspicious-include)\n' $(abspath $(CPP_LIBRARY)) \
		>$(CPP_BUILD)/UnifiedSource.cpp
	clang-tidy --quiet --config-file=client/cpp/.clang-tidy $(CPP_BUILD)/UnifiedSource.cpp -- \
		-std=c++17 -Iclient/cpp/include -isystem $(CPP_BUILD)/generated $$(pkg-config --cflags grpc++)
	@mkdir -p $(@D) && touch $@

$(CPP_BUILD)/tidied/%.ok: client/cpp/% $(CPP_RULES) | cpp-build
	clang-tidy --quiet -p $(CPP_BUILD) $<
	@mkdir -p $(@D) && touch $@

stubs: $(VENV)/.dev $(VENV)/.floors
	proto/generate.sh $(VENV) $(STUBS)

check-stubs: $(VENV)/.dev $(VENV)/.floors
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && \
	$(MAKE) -s stubs STUBS="$$fresh" && \
	diff -r -x __init__.py -x __pycache__ "$$fresh/bmdr/v1" core/bmdr/v1 || \
	{ echo "The stubs are out of date: run 'make stubs'."; exit 1; }

container: $(VENV)/.base
	deploy/container-check.sh $(abspath $(BIN))/bmdr

# Kubernetes, Prometheus, Compose and grpcurl, run for real on loopback.
deployment: $(VENV)/.dev $(PROGRAMS)/bin/kubectl
	PATH="$(abspath $(PROGRAMS))/bin:$$PATH" $(BIN)/pytest -v deploy/checks

$(PROGRAMS)/bin/kubectl:
	micromamba create -y -q -p $(abspath $(PROGRAMS)) -c conda-forge --override-channels \
		etcd kubernetes-server kubernetes-client prometheus grpcurl docker-compose

# Rebuilds everything that ships, in about three hours on two cores. Labels are kept in work/.
# Each model gets its next version; delete those that it supersedes before a release.
models: $(VENV)/.dev
	for recipe in recipes/kbest32-cnn.toml recipes/*-compact*.toml recipes/*-dmrs.toml; do \
		$(BIN)/bmdr train $$recipe --out core/bmdr/models --work work || exit; done
	rm -f core/bmdr/models/.lock
	$(BIN)/python -m bmdr_training.decoding.error_map
	$(BIN)/python -m bmdr_training.decoding.tails
	$(BIN)/python -m bmdr_training.decoding.tail_loss
	$(BIN)/python -m bmdr_training.decoding.oai_losses
	$(BIN)/python -m bmdr_training.calibration.receiver_fit
	$(BIN)/python -m bmdr_training.calibration.fit
	$(BIN)/python recipes/example_channel.py

# The tests of Prometheus, Octave, Node and C++ are skipped where these cannot be installed.
$(VENV)/.tools: Makefile | $(BIN)/python
	@missing=; for tool in promtool:prometheus octave-cli:octave npm:npm openssl:openssl \
		cmake:cmake c++:g++ pkg-config:pkg-config clang-format:clang-format clang-tidy:clang-tidy \
		grpc_cpp_plugin:protobuf-compiler-grpc; do \
		command -v $${tool%:*} >/dev/null || missing="$$missing $${tool#*:}"; done; \
	pkg-config --exists grpc++ protobuf 2>/dev/null || \
		missing="$$missing libgrpc++-dev libprotobuf-dev"; \
	if [ -n "$$missing" ] && [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
		apt-get install -y -qq --no-install-recommends $$missing >/dev/null; \
	elif [ -n "$$missing" ]; then echo "To run every test, install:$$missing"; fi
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q --no-compile -c constraints.txt -e '.[dev]'
	touch $@

$(VENV)/.floors: pyproject.toml .ci/floors.py | $(BIN)/python
	$(PYTHON) -m venv $(VENV)/floors
	$(PYTHON) .ci/floors.py >$(VENV)/floors.txt
	$(VENV)/floors/bin/pip install -q --no-compile -r $(VENV)/floors.txt -e . \
		hypothesis psutil pytest pytest-xdist
	touch $@
