# routerd in a container. `make image` builds this, with the eBPF program compiled beforehand.
# BASE is any image that has Python 3.11 or later, and iproute2 or apt.
ARG BASE=python:3.11-slim
FROM ${BASE}

RUN set -e; \
    if ! command -v python3 || ! command -v ip; then \
        apt-get update; \
        apt-get install -y --no-install-recommends iproute2 iputils-ping $(command -v python3 >/dev/null || echo python3); \
        rm -rf /var/lib/apt/lists/*; \
    fi; \
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11) and "routerd needs Python 3.11 or later")'; \
    mkdir -p /usr/local/bin; \
    printf '#!/bin/sh\nPYTHONPATH=/opt exec python3 -S -P -m routerd.linux.main "$@"\n' >/usr/local/bin/routerd; \
    chmod 755 /usr/local/bin/routerd

# On its own it reads its configuration from ROUTERD_CONFIG.
CMD ["routerd"]

COPY routerd /opt/routerd
# Importing leaves bytecode for just what routerd uses. A lab's containers are read-only and could keep none.
RUN cd /opt && python3 -c 'import encodings.idna, pkgutil, runpy; \
[__import__(module.name) for module in pkgutil.walk_packages(["routerd"], "routerd.")]'
