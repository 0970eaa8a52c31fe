FUZZ_SECONDS ?= 40

.PHONY: fuzz

.venv/installed-fuzz: .venv/installed
	$(INSTALL) --editable '.[fuzz]'
	@touch $@

fuzz: .venv/installed-fuzz ## Fuzz every codec and engine; TARGETS=... picks some, FUZZ_SECONDS=40 is CPU time for each
	nice -n 19 $(BIN)/python -m fuzz --seconds $(FUZZ_SECONDS) --out $(OUT)/fuzz $(TARGETS)
