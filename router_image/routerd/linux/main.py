"""The `routerd` command. Exit status: 0 on success, 1 on a failure or no answer, 2 when it cannot start."""

import argparse
import json
import os
import signal
import sys
from collections.abc import Sequence

from routerd.configfile import CONFIG_VARIABLE, from_variables, parse_config
from routerd.core.config import RouterConfig
from routerd.core.errors import StartError
from routerd.core.table import format_table
from routerd.linux import supervised
from routerd.linux.configfile import load_config
from routerd.linux.standalone import Standalone
from routerd.linux.sys.control_client import DEFAULT_SOCKET, ControlError, ask
from routerd.linux.sys.lines import connect


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="routerd",
        description="A routing daemon for RIP, OSPF, EIGRP and dopt. "
        "SIGTERM stops it and withdraws its routes; SIGHUP restarts it.",
    )
    parser.add_argument("--config", metavar="FILE", help=f"TOML or JSON; else the text of ${CONFIG_VARIABLE}")
    parser.add_argument("--check", action="store_true", help="check the configuration, and do not start")
    parser.add_argument("--verbose", action="store_true", help="also log each computation and late timer")
    parser.add_argument("--supervisor", metavar="SOCKET", help="take all orders from routebench there")
    show = parser.add_subparsers(dest="command").add_parser("show", help="ask the running daemon")
    show.add_argument("topic", help="neighbors, routes, database, counters, or a topic of the protocol's own")
    show.add_argument("--json", action="store_true", help="print a JSON list, not a table")
    where = f"the control socket (default: {DEFAULT_SOCKET}, which is private to the network namespace)"
    parser.add_argument("--socket", metavar="PATH", default=DEFAULT_SOCKET, help=where)
    show.add_argument("--socket", metavar="PATH", default=argparse.SUPPRESS, help=where)
    return parser


def _read_config(path: str | None) -> RouterConfig:
    if path:
        return load_config(path)
    if CONFIG_VARIABLE in os.environ:
        return parse_config(from_variables(os.environ), CONFIG_VARIABLE)
    raise StartError(f"no configuration; give --config FILE, or set {CONFIG_VARIABLE} to its text")


def _serve_supervisor(path: str) -> int:
    try:
        sock = connect(path)
    except OSError as error:
        raise StartError(f"no supervisor at {path}: {error.strerror}; use --config instead") from None
    supervised.relax_collector()
    return supervised.serve(sock)


def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    try:
        if options.command == "show":
            rows = ask(options.socket, options.topic)
            signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # as under `| head`
            print(json.dumps(rows, indent=2) if options.json else format_table(rows))
            if options.topic == "alternates" and not options.json:
                print(f"\n{format_table(ask(options.socket, 'protection'))}")
        elif options.supervisor:
            return _serve_supervisor(options.supervisor)
        elif options.check:
            config = _read_config(options.config)
            print(f"{config.protocol} on {config.family}: {', '.join(i.name for i in config.interfaces)}")
        else:
            return Standalone(lambda: _read_config(options.config), options.socket, options.verbose).run()
    except (StartError, ControlError) as error:
        print(f"routerd: {error}", file=sys.stderr)
        return 2 if isinstance(error, StartError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
