"""`python -m routerd.linux.datapath_build` compiles dopt's eBPF programs ahead of time."""

import sys

from routerd.linux.sys.ebpf.build import main

if __name__ == "__main__":
    sys.exit(main())
