from routebench.record.results import load_results
from routebench.report.files import write_report
from tests.runs import run_scenario


def simulated(scenario, tmp_path, **options):
    return load_results(run_scenario(scenario, tmp_path, backend="sim", **options)[0].folder.parents[1])


def reported(scenario, tmp_path, **options):
    results = simulated(scenario, tmp_path, **options)
    write_report(results)
    return results
