SOAK_LABS ?= 200
SOAK_SEED ?= 1

.PHONY: soak

soak: .venv/installed-dev ## 200 labs in a row, with processes killed and the disk filled; SOAK_SEED=... varies them
	$(BIN)/python -m tests.soak --labs $(SOAK_LABS) --seed $(SOAK_SEED)
