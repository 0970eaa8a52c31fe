import json

import routebench
from scripts import study


def test_an_invalid_run_is_tried_again_once_and_its_first_try_is_kept(tmp_path):
    out = tmp_path / "out"
    command = ("run", "line2", "--backend", "sim", "--repeat", "2", "--out", out, "--resume")

    def spoil(run):
        path = out / "runs" / run / "result.json"
        path.write_text(path.read_text().replace(json.dumps("ok"), json.dumps("invalid")))
        assert study.routebench(*command) == 1

    _, second = routebench.run_scenario("line2", backend="sim", repeat=2, out=out).runs["run"]
    assert not study.set_aside_invalid(out)
    spoil(second)
    assert study.set_aside_invalid(out)
    assert [path.name for path in (out / study.FIRST_TRIES).iterdir()] == [second]
    assert study.routebench(*command) == 0
    spoil(second)
    assert not study.set_aside_invalid(out)
