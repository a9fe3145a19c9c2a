# Every target sets up .venv first if it has to. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
BENCH := .venv-bench/bin

.PHONY: demo front-page pictures test lint format docs notebooks run-notebooks paper calibration bench clean

demo: .venv/runtime  ## Simulate a town with towers and a tunnel, and unwrap it into out/
	$(BIN)/insar-concerto simulate -o out/town --overwrite --shape 160 200 --terrain downtown \
		--height-range 0 150 --images 30 --atmosphere 0.7 --subsidence 20mm --dem-error 2 \
		--event heat --event tunnel --seed 3
	$(BIN)/insar-concerto unwrap out/town -o out --overwrite --displacement

front-page: demo  ## Draw the README's picture, and measure the town against its truth
	$(BIN)/python -m benchmarks.front_page out/town docs/figures/town.png

pictures: .venv/runtime  ## Draw the pictures of Method, the tutorial and Inspecting
	$(BIN)/python -m benchmarks.pictures docs/figures

test: .venv/dev  ## Run the tests, doctests and notebooks
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

format: .venv/dev
	$(BIN)/ruff format
	$(BIN)/ruff check --fix

docs: .venv/docs  ## Build the manual into build/docs/; any warning is an error
	$(BIN)/sphinx-build -q --fail-on-warning --fresh-env docs build/docs

notebooks: .venv/notebooks  ## Open the notebooks in JupyterLab
	$(BIN)/jupyter lab notebooks

run-notebooks: .venv/dev  ## Renew the outputs stored in the notebooks
	$(BIN)/python tests/executing.py notebooks/*.ipynb

paper: .venv/runtime  ## Reproduce the paper's table and figures into docs/figures/
	$(BIN)/python -m benchmarks.paper docs/figures

calibration: .venv/runtime  ## Measure the mask against truth, and draw it into docs/figures/
	$(BIN)/python -m benchmarks.calibration docs/figures
	$(BIN)/python -m benchmarks.random_scenes

bench: .venv-bench/peers  ## Speed and memory beside the peers; ONLY="disk startup" picks groups
	$(BENCH)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv .venv-bench out build dist .hypothesis .*_cache

$(BIN)/python $(BENCH)/python:
	$(PYTHON) -m venv $(@:/bin/python=)

.venv/runtime: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --disable-pip-version-check -e .
	touch $@

.venv/dev .venv/docs .venv/notebooks: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --disable-pip-version-check -e '.[$(@F)]'
	touch $@ .venv/runtime

# The peers stay out of the package's environment: fringes is GPL, and SNAPHU is not free for all uses.
.venv-bench/peers: pyproject.toml benchmarks/peers.txt | $(BENCH)/python
	$(BENCH)/pip install -q --disable-pip-version-check -e '.[distributed]' -r benchmarks/peers.txt
	touch $@
