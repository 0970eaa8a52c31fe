"""Where a lab lives. All but `sim` hand their hosts to routebench.kernel, which does the rest.

base.py     what the harness asks of a backend, and how it finds one by name
netns.py    anonymous network namespaces; the default
mininet.py  Mininet hosts
docker/     a container a router
sim/        the simulator, in virtual time
"""
