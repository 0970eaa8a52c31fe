.PHONY: techniques subsecond

techniques: ## Each convergence technique on and off; 10 minutes. ONLY=... picks scenarios; BACKEND=sim; KEEP=1
subsecond: ## Profile subsecond against its three targets; 7 minutes. ONLY=blackhole, alternate or idle; KEEP=1

techniques subsecond: setup
	$(BIN)/python -m scripts.$@ --backend $(BACKEND) --out $(OUT) $(if $(KEEP),--keep) $(ONLY)
