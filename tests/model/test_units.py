import pytest

from routerd.core.units import parse_duration, parse_rate, parse_share


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_rate, "10Mbit", 1e7),
        (parse_rate, "10 Mbps", 1e7),
        (parse_rate, "512k", 512e3),
        (parse_rate, "2488.32 Mbit/s", 2488.32e6),
        (parse_duration, "1.5s", 1.5),
        (parse_duration, "250ms", 0.25),
        (parse_duration, "2min", 120),
        (parse_duration, "2 minutes", 120),
        (parse_duration, "50\u03bcs", 50e-6),
        (parse_duration, 0, 0),
        (parse_share, "20%", 0.2),
        (parse_share, "0.5\u00a0%", 0.005),
    ],
)
def test_quantities_read_as_people_write_them(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text"),
    [(parse_rate, text) for text in (10, "10MB", "10MBps", "10Mb", "10mbps", "1,000kbit", "-1k")]
    + [(parse_duration, text) for text in (10, "2m", "1,5s", "1:30", "9" * 400 + "s", True)]
    + [(parse_share, text) for text in (0.1, 10, "101%", "0,5%")],
)
def test_an_ambiguous_quantity_is_refused_with_the_fix(parse, text):
    with pytest.raises(ValueError, match=r"; (write|use) "):
        parse(text)
