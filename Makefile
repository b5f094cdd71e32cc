PYTHON ?= python3
BIN := .venv/bin

.PHONY: install run test test-foundation quick lint lock

install: .venv/.installed

.venv/.installed: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.12 ...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps -r requirements.lock -e .
	touch $@

run: install
	$(BIN)/epf demo

test: install
	$(BIN)/pytest -n 2 --dist loadgroup

# The method `chronos` with its real weights, in a second environment.
test-foundation: install
	.ci/check-foundation

# The tests that fit in a minute. They need no lake of the demo, browser, server or real data.
QUICK := cleaning engine evaluation features markets numerics test_golden.py
SLOW := engine/test_outlook.py::test_the_outcome_names_the_leads_that_went_without_an_issue \
	features/test_issues.py::test_each_day_reads_the_newest_issue_before_its_gate

quick: install
	$(BIN)/pytest -q -n 2 $(addprefix epf_pipeline_tests/,$(QUICK)) $(addprefix --deselect epf_pipeline_tests/,$(SLOW))

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# For maintainers; needs uv. Neither lock holds PyTorch, whose usual build for Linux brings gigabytes of CUDA.
COMPILE := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate

lock:
	$(COMPILE) --extra cluster --extra dev pyproject.toml -o requirements.lock
	echo torch | $(COMPILE) --extra foundation --excludes - --constraints requirements.lock pyproject.toml \
		| grep -vxFf requirements.lock >.ci/foundation.lock
