import pytest

from routerd.core.settings import SettingError, read
from routerd.core.timers import Clock
from routerd.ospf.routing.schedule import SCHEDULES
from routerd.ospf.routing.settings import Settings
from tests.spf.domain import point_to_point


def runs(written, news):
    """When the computations run, given the times of the news."""
    settings, clock, times = read(Settings, written), Clock(), []
    schedule = SCHEDULES[settings.schedule](clock, settings, lambda: times.append(round(clock.now, 6)))
    for time in [*news, 1e6]:
        while clock.next_deadline() <= time:
            clock.now = clock.next_deadline()
            clock.expire()
        clock.now = time
        schedule.news()
    return times


STORM = [tenth / 10 + 0.001 for tenth in range(40)]


@pytest.mark.parametrize(
    ("written", "news", "expected"),
    [
        ({"schedule": "immediate"}, [1, 1.01, 5], [1, 1.01, 5]),
        ({"schedule": "periodic", "interval": "2s"}, [0, 0.5, 2.5, 9], [2, 4, 10]),
        ({"schedule": "hold", "delay": "1s", "hold": "3s"}, [0, 0.5, 1.5, 4.5, 20], [1, 4, 7, 21]),
        (  # holds of 0.25, 0.5, 1, 1 s; a pause too short to reset them; then one long enough
            {"schedule": "exponential", "delay": "10ms", "hold": "250ms", "max_hold": "1s"},
            [*STORM, 5.8, 5.9, 9, 9.1],
            [0.011, 0.261, 0.761, 1.761, 2.761, 3.761, 4.761, 5.81, 6.81, 9.01, 9.26],
        ),
        (
            {"schedule": "rapid", "delay": "50ms", "rapid_runs": 3, "hold": "2s"},
            [*STORM, 7, 7.1],
            [0.051, 0.151, 0.251, 2.251, 4.251, 7.05, 7.15],
        ),
        (  # initial, short, short, long, long (though after a pause), and initial after the hold-down
            {"schedule": "rfc8405"},
            [0, 0.1, 0.15, 0.4, 0.7, 1, 9, 19.5],
            [0.05, 0.3, 0.6, 5.7, 14, 19.55],
        ),
        (
            {
                "schedule": "rfc8405",
                "delay": 0,
                "short_delay": "1s",
                "long_delay": "3s",
                "learn": "2s",
                "hold": "5s",
            },
            [0, 1.5, 3, 8.5],
            [0, 2.5, 6, 8.5],
        ),
    ],
)
def test_each_schedule_runs_when_it_should(written, news, expected):
    assert runs(written, news) == expected


def test_a_parameter_of_another_schedule_is_refused():
    with pytest.raises(SettingError, match="'immediate' has no hold"):
        read(Settings, {"schedule": "immediate", "hold": "1s"})
    with pytest.raises(SettingError, match="max_hold is below hold"):
        read(Settings, {"hold": "6s"})
    with pytest.raises(SettingError, match="longer than learn"):
        read(Settings, {"schedule": "rfc8405", "learn": "10s"})


def hub_fails(version, schedule, reporters):
    """Router 9 is the hub of a wheel, and dies. Router 1 is outside the wheel, and hears of it."""
    rim = [(2, 3, 5), (3, 4, 5), (4, 5, 5), (5, 6, 5), (6, 2, 5)]
    domain = point_to_point(version, (1, 2, 1), *rim, *((spoke, 9, 1) for spoke in range(2, 7)))
    node = domain.start(schedule=schedule).nodes[1]
    node.context.outputs.clear()
    for link in domain.links_of(9):
        link.up = False
    news = domain.originate()
    for reporter in reporters:
        node.run_for(0.05)
        for area, lsa in news:
            if lsa.router == reporter:
                node.hear(area, lsa)
        node.run_for(0)
    return domain, node


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("schedule", "computations"), [("correlation", 2), ("immediate", 5)])
def test_correlation_takes_a_dead_router_in_two_computations_with_no_delay(version, schedule, computations):
    domain, node = hub_fails(version, schedule, reporters=range(2, 7))
    assert len(node.notes("spf")) == len(node.notes("heard")) == computations
    assert domain.loopback(9) not in node.fib()


def test_correlation_gives_up_on_reports_that_never_come():
    _, node = hub_fails(3, "correlation", reporters=[2, 3])
    node.run_for(0.99)
    assert len(node.notes("spf")) == 1
    node.run_for(0.02)
    assert len(node.notes("spf")) == 2


def test_correlation_never_delays_a_loss_of_its_own():
    domain, node = hub_fails(3, "correlation", reporters=[2, 3])
    node.routing.neighbor_down(domain.links[0].number, 2)
    node.run_for(0)
    assert node.fib() == {}
