BIN := .venv/bin
READY := .venv/.ready
MPISEIS := mpiexec -n 2 $(BIN)/mpiseis

# Let Open MPI 4 and 5 run as root, and on fewer cores than ranks.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

.PHONY: setup demo test test-slow test-slurm test-install lint bench reproduce

setup: $(READY)

$(READY): pyproject.toml setup.py tools/make-venv $(wildcard mpiseis/kernels/*.[ch])
	tools/make-venv .venv --editable ".[devito,dev]"
	touch $@

demo: $(READY)
	$(MPISEIS) model jobs/demo.toml --set output.dir=../out/demo/line
	$(MPISEIS) run jobs/demo.toml

test: $(READY)
	$(BIN)/pytest -q -m "not mpi and not slow" -n 2 --dist worksteal
	mpiexec -n 3 $(BIN)/python -m mpi4py -m pytest -q -m mpi --with-mpi -p no:cacheprovider

test-slow: $(READY)
	$(BIN)/pytest -q -m slow -n 2 --dist worksteal

test-slurm: $(READY)
	tools/apt-install iproute2 libpmix-dev munge slurm-client slurmctld slurmd
	tools/own-network $(BIN)/pytest -q tests/slurm --slurm

test-install:
	tools/check-install

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

reproduce: $(READY)
	mpiexec -n 2 $(BIN)/python -m mpi4py -m benchmarks.reproduce $(ONLY)

docs/job.md: $(READY) $(wildcard mpiseis/*/settings.py mpiseis/*/*/settings.py) mpiseis/formats/results/outputs.py mpiseis/runs/job.py mpiseis/formats/settings.py mpiseis/cli/reference.py $(wildcard mpiseis/cli/templates/*.md.j2)
	$(BIN)/python -m mpiseis.cli.reference > $@
