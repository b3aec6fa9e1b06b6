"""Nothing that goes wrong once the command has draws may lose them."""

import pytest

import pymc_epl as epl
from pymc_epl.cli import fit, folder, main
from pymc_epl.models.sampling import note_stop

pytestmark = pytest.mark.filterwarnings("default")


def command(out):
    flags = "--example --order forward backward --draws 30 --tune 30 --seed 1 --quiet --out"
    return main(["fit", *flags.split(), str(out)])


@pytest.mark.parametrize(("module", "name"), [(fit, "Printout"), (folder, "render")])
def test_a_late_failure_keeps_the_draws(tmp_path, monkeypatch, capsys, module, name):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(module, name, fail)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert command(tmp_path / "out") == 1
    [kept] = tmp_path.glob("*/*.nc")
    assert str(kept) in capsys.readouterr().err
    assert epl.analysis.load(kept).posterior.sizes["draw"] == 30


def test_an_interrupted_fit_is_written_and_does_not_pass_for_a_success(
    tmp_path, monkeypatch, capsys
):
    def interrupted(*arguments, **options):
        note_stop(idata := epl.fit(*arguments, **options), None, (4, 1000))
        return idata

    monkeypatch.setattr(fit, "fit", interrupted)
    assert command(tmp_path) == 130
    assert "Only plain orders were fitted" in capsys.readouterr().out
    assert "stopped by an interrupt" in (tmp_path / "report.html").read_text(encoding="utf-8")
