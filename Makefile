PYTHON ?= python3
VENV ?= .venv
RESULTS ?= results
# Without it, the report goes to reports/, or to RESULTS/report if it has runs of your own.
REPORTS ?=
OUT = $(if $(REPORTS),--out "$(REPORTS)")
SOURCE ?= physionet2019
TUNE ?= yes
# PyTorch's build: cpu, or a CUDA version such as cu126 or cu130. Without it, pip takes its default one.
TORCH ?=
TORCH_INDEX ?= https://download.pytorch.org/whl/$(TORCH)
BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.installed
# An environment that you name, and that has the command, is used as it is. 'make install' still updates it.
NAMED_AND_USABLE = $(and $(filter-out file,$(origin VENV)),$(if $(TORCH),,yes),$(wildcard $(BIN)/benchmark))
USABLE := $(if $(NAMED_AND_USABLE),,$(READY))
TORCH_BUILD = $(if $(TORCH),--extra-index-url "$(TORCH_INDEX)" "$(shell grep '^torch==' requirements.lock)+$(TORCH)")

.PHONY: quickstart install test test-fast lint bench paper-figures reproduce lock declarations

quickstart: $(USABLE)
	"$(BIN)/benchmark" run --suite quick --results "$(RESULTS)"
	@"$(BIN)/benchmark" report --results "$(RESULTS)" --out "$(RESULTS)/report" --no-reference > /dev/null
	@echo "Its report is $(RESULTS)/report/index.html."
	@echo "Next, after 'source $(VENV)/bin/activate':"
	@echo "  benchmark ui      # compare these runs in a browser"
	@echo "  benchmark list    # the other suites and methods; README.md shows how to run them"

install: $(READY)

$(READY): pyproject.toml requirements.lock $(if $(TORCH),$(VENV)/.torch-$(TORCH))
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info[:2] <= (3, 14) else "The locked packages need Python 3.11 to 3.14: run make with PYTHON=python3.11")'
	@$(PYTHON) -c 'import platform as p, sys; v = p.mac_ver()[0]; sys.exit("On macOS, PyTorch needs Apple silicon and macOS 14 or later." if v and (p.machine() != "arm64" or int(v.split(".")[0]) < 14) else 0)'
	$(PYTHON) -m venv "$(VENV)"
	@echo "Installing the locked packages. The first time takes a few minutes."
	"$(BIN)/python" -m pip install --quiet --constraint requirements.lock --editable ".[cluster,dev]" $(TORCH_BUILD)
	"$(BIN)/python" -m compileall -q *.py benchmark datasets methods
	touch "$@"

# It records the choice, so that another one installs again.
$(VENV)/.torch-$(TORCH):
	@echo "$(TORCH)" | grep -Eqx 'cpu|cu[0-9]+' || { echo "TORCH must be cpu, or a CUDA version such as cu126."; exit 1; }
	@test "$$(uname)" != Darwin || { echo "macOS has one build of PyTorch. Leave out TORCH."; exit 1; }
	mkdir -p "$(VENV)" && rm -f "$(VENV)"/.torch-* "$(READY)" && touch "$@"

test: $(READY)
	"$(BIN)/pytest" --numprocesses auto --maxprocesses 4 --dist loadgroup --no-loadscope-reorder --durations 10

# Leaves out the tests that are marked slow: those that train for long, or start servers and other processes.
test-fast: $(READY)
	"$(BIN)/pytest" --numprocesses auto --maxprocesses 4 --dist loadgroup --no-loadscope-reorder --quiet -m "not slow"

# mypy takes a package's name from its folder, so the root is linked under the name `deepblip`.
lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	mkdir -p .cache/typing && ln -sfn ../.. .cache/typing/deepblip
	cd .cache/typing && "$(BIN)/mypy" --config-file ../../pyproject.toml \
		-m deepblip -p deepblip.benchmark -p deepblip.methods -p deepblip.datasets

# MEASURE names some of:
# lightning horizon patients table default cohort screen jobs startup waits rollouts sweep.
# against=CHECKOUT in it goes to waits, and any other KEY=VALUE to sweep.
bench: $(USABLE)
	env -u MLFLOW_TRACKING_URI "$(BIN)/python" -P -m deepblip.benchmark.speed $(MEASURE)

paper-figures: $(USABLE)
	"$(BIN)/benchmark" report --results "$(RESULTS)" $(OUT)

# The whole study, which resumes if it is stopped. VITALS is the path of SOURCE's files, and TUNE=no keeps the
# packaged settings. `mimic_long_horizon` is also run on the synthetic vitals.
# A failed run stops no later suite. `runtime` comes last, and needs an idle machine.
ICU = dataset.source=$(SOURCE) $(if $(VITALS),"dataset.path=$(VITALS)")
BENCHMARK = "$(BIN)/benchmark" $(1) --results "$(RESULTS)" $(OPTIONS)
# The paper's methods and our G-Net have ten seeds in its two main comparisons. Overrides in OPTIONS come later, and win.
MORE_SEEDS = methods=deepblip,ha,rmsn,crn,ct,gnet,gt,dynamic_dml,gnet_ours seeds=5,6,7,8,9
reproduce: $(USABLE)
	@test -n "$(VITALS)" -o "$(SOURCE)" = synthetic || \
		{ echo "Add VITALS=FOLDER. 'benchmark download physionet2019 FOLDER' fetches the open vitals."; exit 1; }
	$(call BENCHMARK,run) --suite blip_errors $(ICU) --dry-run > /dev/null
ifeq ($(TUNE),yes)
	$(call BENCHMARK,tune --trials 10) --suite tumor_confounding backbones=transformer,lstm
	$(call BENCHMARK,tune --trials 10) --suite mimic_long_horizon backbones=transformer,lstm $(ICU)
	$(call BENCHMARK,tune --trials 10) --suite tumor_direct_path
	$(call BENCHMARK,tune --trials 10) --suite mimic_direct_path $(ICU)
endif
	trap 'exit 130' INT; status=0; \
	for suite in quick linear_check tumor_confounding tumor_direct_path tumor_ablation tumor_classic authors_tumor \
		worlds robustness rules selection mimic_long_horizon; do \
		$(call BENCHMARK,run) --suite $$suite || status=1; done; \
	$(call BENCHMARK,run $(MORE_SEEDS)) --suite tumor_confounding || status=1; \
	$(call BENCHMARK,run $(MORE_SEEDS)) --suite mimic_long_horizon $(ICU) || status=1; \
	for suite in mimic_long_horizon mimic_ablation mimic_direct_path mimic_untuned \
		authors_icu plus_ablation blip_errors runtime; do \
		$(call BENCHMARK,run) --suite $$suite $(ICU) || status=1; done; \
	"$(BIN)/benchmark" report --results "$(RESULTS)" $(OUT) && exit $$status

# After a change to what a built-in method, backbone or dataset declares, such as its revision.
declarations: $(READY)
	"$(BIN)/python" -P -m deepblip.benchmark.suites.declarations

# Pins what the environment holds now. A build's suffix (torch's +cpu) is dropped: it differs between machines.
lock:
	frozen=$$("$(BIN)/python" -m pip freeze --exclude-editable) && \
		printf '%s\n' "# Exact versions, used as pip constraints. Written by 'make lock'." "$$frozen" \
		| sed 's/+.*//' > requirements.lock
