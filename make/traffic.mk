.PHONY: traffic-limits

traffic-limits: setup ## The highest valid speed-up for the studies' traffic; needs a quiet machine
	$(BIN)/python benchmarks/traffic_limits.py
