.PHONY: test-install

test-install: kernel-test-setup ## Install a wheel and a git URL afresh and run the demo; INSTALL_PYTHON=python3.13
	$(BIN)/pytest -q -m slow --timeout 0 tests/api/test_install.py
