STUDIES := loss congestion rate-limit startup hello flap mass-failure areas compare-irregular compare-regular rivals
STUDY = $(BIN)/python scripts/study.py --backend $(BACKEND) $(if $(FULL),--full) $(if $(KEEP),--keep)

.PHONY: studies $(STUDIES) rate-limit-thesis studies-short validation study-tables

studies: $(STUDIES) rate-limit-thesis ## Every study below. FULL=1: the published grid; BACKEND=sim; KEEP=1: update results/
loss: ## Study A: 0 to 40% loss
congestion: ## Study A: up to four times the link's rate offered
rate-limit: ## Study A: start-up on slow, overloaded links
rate-limit-thesis: ## The same for dopt in mode thesis
startup: ## Study A: the last router joins
hello: ## Study B: fast against normal hellos
flap: ## Study B: a router fails and recovers every 20 s
mass-failure: ## Study B: 4, 8 or 12 routers fail at once
areas: ## Study B: four areas
compare-irregular: ## Study B: RIP, OSPF and EIGRP under irregular failures
compare-regular: ## Study B: the same under regular failures
rivals: ## dopt against OSPF and EIGRP on equal terms

$(STUDIES) rate-limit-thesis: setup
	$(STUDY) $@

studies-short: setup ## A short form of each study, with expectations; the reports stay in out/
	@set -e; for name in $(STUDIES); do $(STUDY) --short $$name; done

validation: setup ## loss and hello at real speed and at --speedup 20, and FRR under loss; 40 minutes
	@scripts/install-packages frr
	$(STUDY) --full loss-validation
	$(STUDY) loss-validation
	$(STUDY) --full hello
	-$(STUDY) hello-validation # on few cores its runs are invalid, which is the finding

study-tables: .venv/installed ## Rewrite the tables of results/README.md from the kept summaries
	$(BIN)/python scripts/study_tables.py
