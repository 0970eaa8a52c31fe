.PHONY: image

PACKAGES_docker += $(if $(shell PATH="$$PATH:/usr/sbin:/snap/bin" command -v dockerd),,docker.io)
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env=ROUTEBENCH_BASE_IMAGE)

ifdef BASE
export ROUTEBENCH_BASE_IMAGE := $(BASE)
endif

# Putting links into containers takes root.
ifeq ($(BACKEND),docker)
demo: ROUTEBENCH := $(AS_ROOT) $(ROUTEBENCH)
endif

image: .venv/installed ## Build routerd's Docker image; BASE=IMAGE, or else a base from this machine's apt source
	@scripts/install-packages $(PACKAGES_docker)
	$(if $(shell test -w /var/run/docker.sock && echo yes),,$(AS_ROOT) )$(BIN)/python -m routebench.backends.docker
