# Debian's babeld. docs/other-routers.md explains each key.
description: Babel (RFC 8966), by its reference implementation
protocol: babel
package: babeld
command: [babeld, -c, /etc/babeld.conf]
version: [babeld, -V]
ready: {file: /run/babeld.sock}
files:
  /etc/babeld.conf: |
    local-path /run/babeld.sock
    # After a crash it has no sequence number, and under its old ID it would be ignored for minutes.
    random-id true
    link-detect true
    {% if profile != "default" %}
    # By default it moves to a better route only as a smoothed metric follows, which can take a minute.
    smoothing-half-life 0
    {% endif %}
    {% for interface in interfaces %}
    interface {{ interface.name }} type wired rxcost {{ interface.cost or 1 }}
    interface {{ interface.name }} hello-interval {{ interface.settings.hello }}
    interface {{ interface.name }} update-interval {{ interface.settings.update_interval() }}
    {% endfor %}
    redistribute local ip {{ loopback }} allow
    redistribute local deny
    {% for interface in passive %}
    redistribute ip {{ interface.prefix }} eq {{ interface.length }} proto 2 allow
    {% endfor %}
