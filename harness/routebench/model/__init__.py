"""Topologies and scenarios, and the plans made from them. No I/O but reading files.

Tables    protocols.py, implementations.py; settings/ for the protocols that routerd does not speak
Reading   sources.py chooses: files.py -> yaml_reader.py or formats/ -> document.py, which knows its lines
Checking  schema.py (the keys), limits.py, topology.py, generators.py, overrides.py, expect.py -> scenario.py
Planning  layers.py, addressing.py, links.py, routers.py, flows.py, events.py -> planner.py -> plan.py
          fitting.py adds what IS-IS, BGP or Babel must know of the rest of the lab
          stretches.py makes one link of each row of plain routers
          conditions.py follows what events make of each port
          obstacles/ finds why routing cannot work; phase.py makes each seed a sample of the timers' phase
          description_file.py reads a daemon's description into description.py
          clocks.py says which plans the virtual clock can run
As written own/: nodes that bring their own addresses and configuration
Recording timeline_header.py, hold_times.py, protocol_facts.py
Printing  describe.py, yaml_writer.py, json_schema.py

Inside, a fault is a `SettingError` whose place is a path into the document; `document.placed_in` turns it
into an `InputError` with a file and line. faults.py gathers several.
"""
