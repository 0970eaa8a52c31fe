.PHONY: seven-protocols

seven-protocols: setup ## RIP, OSPF, EIGRP, dopt, IS-IS, BGP and Babel through the same failures, on a kernel
	@scripts/install-packages frr
	$(ROUTEBENCH) run seven-protocols --backend $(BACKEND) --out $(OUT)/seven-protocols
