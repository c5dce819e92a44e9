import sys

import pytest

from xeea.execution import progress


@pytest.mark.parametrize(("terminal", "fewest", "most"), [(True, 100, 3600), (False, 20, 100)])
def test_an_hour_of_progress_does_not_flood_a_log(terminal, fewest, most, monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    line = progress.Progress("Fitting", 3600, after=0)
    while now < 3600:
        now += 1
        line.advance(1)
    line.close()
    printed = capsys.readouterr().out
    assert fewest <= printed.count("\r") <= most
    assert "min left" in printed and printed.rstrip().endswith("Fitting: 100%, in 60 min")
