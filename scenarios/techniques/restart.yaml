description: The daemon of a transit router restarts
topology: line3
profile: fast
duration: 8s
quiet_window: 500ms
events:
  - {at: 2s, router: r2, do: restart}
probes:
  - {from: r1, to: r3, interval: 1ms, start: 1s}
sweep:
  technique:
    "off": {}
    graceful restart: {settings.ospf.graceful_restart.enabled: true}
    graceful restart, no helper: {settings.ospf.graceful_restart: {enabled: true, helper: false}}
