"""Labs for the kernel tests. Commands run through the lab itself, so the tests need no root."""

import json
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from routebench.analysis.replay import measure
from routebench.backends import netns
from routebench.backends.base import load_hosting
from routebench.kernel import LabProcess
from routebench.kernel.features import missing_features
from routebench.model.planner import plan_event, plan_runs
from routebench.model.scenario import load_scenario
from routebench.record.layout import TIMELINE_FILE
from routerd.core.address import format_address
from tests.support import require, require_command

HERE = Path(__file__).parent
BRISK_RIP = {"rip": {"update": "1s", "timeout": "4s", "triggered_min": "10ms", "triggered_max": "30ms"}}
DEFAULTS = {"protocol": "rip", "profile": "fast", "duration": "10min", "quiet_window": "500ms"}
SILENT = {"link_defaults": {"passive": True}}  # the daemons run, but learn nothing


def make_plan(scenario, **options):
    require("namespaces" not in missing_features(), "this user cannot make namespaces")
    (plan,) = plan_runs(load_scenario(DEFAULTS | scenario), **options)
    return plan


def new_folder(tmp_path):
    return Path(tempfile.mkdtemp(dir=tmp_path))


def run(scenario, tmp_path, progress=lambda t: None, **options):
    """Returns the metrics, the outcome and the folder."""
    folder = new_folder(tmp_path)
    outcome = netns.execute(make_plan(scenario, **options), folder, progress)
    return measure(folder / TIMELINE_FILE), outcome, folder


def records(folder, kind):
    lines = (folder / TIMELINE_FILE).read_text().splitlines()
    return [record for record in map(json.loads, lines) if record["kind"] == kind]


def wait_for(condition, within=30.0):
    deadline = time.monotonic() + within
    while not (found := condition()):
        assert time.monotonic() < deadline, f"not within {within} s"
        time.sleep(0.02)
    return found


class Lab(LabProcess):
    def __init__(self, plan, folder):
        super().__init__(plan, folder, load_hosting(plan.backend))

    def do(self, **event):
        self.apply(plan_event(self.plan, event, self.now()))

    def output(self, router, *argv):
        status, output = self.spawn(router, [require_command(argv[0]), *argv[1:]])(timeout=60)
        assert status == 0, output
        return output

    def ip(self, router, *commands, options=()):
        """Runs them as one batch, and goes on past those that the kernel refuses if asked to `-force`."""
        script = self.folder / "batch"
        script.write_text("\n".join(commands) + "\n")
        argv = [require_command("ip"), *options, "-batch", str(script)]
        status, output = self.spawn(router, argv)(timeout=60)
        assert status == 0 or "-force" in options, output
        return output

    def script(self, router, name, *arguments):
        """Starts a script of this folder. Call the result for what it prints, as JSON."""
        finish = self.spawn(router, [sys.executable, "-P", str(HERE / name), *map(str, arguments)])

        def result():
            status, output = finish(timeout=120)
            assert status == 0, output
            return json.loads(output)

        return result

    def loopback(self, router):
        return format_address(self.plan.router[router].loopback.network)

    def port(self, router, towards):
        links = self.plan.links
        ports = self.plan.router[router].ports
        return next(p for p in ports if any(end.router == towards for end in links[p.link].ports))

    def address(self, router, towards):
        return format_address(self.port(router, towards).address.address)

    def pings(self, source, target):
        argv = [require_command("ping"), "-nqc1", "-W0.3", "-I", self.loopback(source), self.loopback(target)]
        return self.spawn(source, argv)(timeout=10).status == 0

    def next_hops(self):
        """By router and destination router."""
        names = {str(router.loopback): router.name for router in self.plan.routers}
        return {
            router: {names[key]: sorted(hop for _, hop in via) for key, via in table.items() if key in names}
            for router, table in self.routes().items()
        }

    def metrics(self):
        self.finish()
        return measure(self.folder / TIMELINE_FILE)


@contextmanager
def live(scenario, tmp_path, daemons=True, **options):
    with Lab(make_plan(scenario, **options), new_folder(tmp_path)) as lab:
        lab.call("up" if daemons else "build")
        yield lab


def processes():
    """By pid: name, parent, and network namespace. Zombies hold nothing, and are left out."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            head, _, tail = (folder / "stat").read_text().rpartition(") ")
            namespace = str((folder / "ns" / "net").readlink())
        except OSError:
            continue
        found[int(folder.name)] = (head.partition("(")[2], int(tail.split()[1]), namespace)
    return found


def descendants(ancestor):
    everyone, family = processes(), {}
    parents = {ancestor}
    while parents:
        children = {pid: facts for pid, facts in everyone.items() if facts[1] in parents}
        family |= children
        parents = set(children)
    return family


def pids_named(name, ancestor):
    return [pid for pid, facts in descendants(ancestor).items() if facts[0] == name]
