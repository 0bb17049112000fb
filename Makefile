# Each target makes the environment that it needs, in .venv.
PYTHON ?= $(shell for p in python3 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info[:2] not in ((3, 11), (3, 12)))' 2>/dev/null \
	&& echo $$p && break; done)
BIN := .venv/bin
DATA ?= ../shared/data

.PHONY: demo test test-long lint bench accuracy drift ablation paper faults cluster-faults soak
.PRECIOUS: .venv/has-%

demo: .venv/has-job
	@$(BIN)/gsr demo

test: .venv/has-test
	$(BIN)/pytest --data=$(DATA) -m "not long" -n 2 --dist loadgroup $(ARGS)

test-long: .venv/has-test
	$(BIN)/pytest --data=$(DATA) -m "(long or hypothesis) and not alone" \
		--hypothesis-profile=thorough -n 2 --dist loadgroup $(ARGS)
	$(BIN)/pytest -m alone $(ARGS) || test $$? = 5  # 5: ARGS selects none of these

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

accuracy: .venv/has-bench
	$(BIN)/python -m benchmarks.accuracy --data $(DATA) $(ARGS)

drift: .venv/has-bench
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.drift --data $(DATA) $(ARGS)

ablation: .venv/has-bench
	$(BIN)/python -m benchmarks.ablation --data $(DATA) $(ARGS)

paper: .venv/has-bench
	$(BIN)/python -m benchmarks.paper $(ARGS)

soak: .venv/has-test
	$(BIN)/python -m benchmarks.soak $(ARGS)

faults: .venv/has-test
	$(BIN)/pytest tests/integration/test_crashes.py --kills=50 -s

cluster-faults: .venv/has-test
	$(BIN)/python -m benchmarks.cluster_faults $(ARGS)

# Bytewax runs only on Python 3.11 and 3.12. If the machine has neither, 3.12 is fetched.
$(BIN)/python:
ifneq ($(PYTHON),)
	$(PYTHON) -m venv .venv
else ifneq ($(shell command -v micromamba),)
	micromamba create -y -q -p "$(CURDIR)/.cache/python3.12" -c conda-forge python=3.12
	.cache/python3.12/bin/python -m venv .venv
else ifneq ($(shell command -v uv),)
	uv venv --seed --python 3.12 .venv
else ifneq ($(shell command -v python3),)
	python3 -m venv .cache/uv
	.cache/uv/bin/pip install --quiet uv
	.cache/uv/bin/uv venv --seed --python 3.12 .venv
else
	@echo "gsr-stream needs Python 3, uv or micromamba: install one, or set PYTHON"; exit 1
endif

.venv/has-job: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e .
	@touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[avro,otlp,protobuf,$*]'
	@touch $@
