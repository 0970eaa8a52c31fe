.PHONY: bench

bench: .venv/installed-dev ## Measure speed beside FRR, BIRD and Mininet. ROWS=... picks some
	@scripts/install-packages $(LAB_PACKAGES) $(PEER_PACKAGES)
	@$(BIN)/python -m compileall -q harness router_image # as an installed package is
	$(BIN)/python -m benchmarks --csv results/bench.csv $(ROWS)
