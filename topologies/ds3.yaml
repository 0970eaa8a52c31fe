# Study B's figure is lost. It says that R1-R2 is on the best path and has a detour; the rest is our choice.
# Traffic runs from R1 to R3: two hops through R2, or three through R4 and R5.
# The speeds are nominal: they set the metrics and limit nothing. `link_defaults.rate` adds a limit.
description: Five routers on DS3 links; R1-R2 is on the best path from R1 to R3 and has a detour
routers: [R1, R2, R3, R4, R5]
router_defaults: {station_speed: 100Mbit}
link_defaults: {speed: 45Mbit}
links:
  - {ends: [R1, R2]}
  - {ends: [R2, R3]}
  - {ends: [R1, R4]}
  - {ends: [R4, R5]}
  - {ends: [R5, R3]}
