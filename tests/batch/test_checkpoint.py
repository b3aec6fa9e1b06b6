import json

import pytest
from pandas.testing import assert_frame_equal

from pymc_epl import moves, study
from tests.batch.helpers import SMALL, Serial

THREE_FITS = SMALL | {"n_items": 4, "replicates": 3}


@pytest.fixture(scope="module")
def two_finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "new folder" / "study.jsonl"
    with pytest.raises(KeyboardInterrupt):
        study.recovery(**THREE_FITS, checkpoint=path, executor=Serial(limit=2))
    return path.read_text()


@pytest.fixture
def path(tmp_path, two_finished):
    (tmp_path / "study.jsonl").write_text(two_finished)
    return tmp_path / "study.jsonl"


def test_an_interrupted_study_runs_only_what_is_missing(path, serial_fits):
    for n_missing in (1, 0):
        executor = Serial()
        fits = study.recovery(
            **THREE_FITS | {"random_seed": None}, checkpoint=path, executor=executor
        )
        assert executor.n_run == n_missing
        assert_frame_equal(fits, serial_fits[:3], check_exact=True)
        assert fits.attrs["random_seed"] == 7


def test_a_study_can_shrink_and_grow(path, serial_fits):
    executor = Serial()
    options = SMALL | {"replicates": 1}
    fits = study.recovery(**options, checkpoint=path, executor=executor)
    assert executor.n_run == 1
    assert fits.values.tolist() == serial_fits.values[[0, 6]].tolist()


def test_a_line_cut_short_by_a_crash_is_run_again(path, two_finished):
    path.write_text(two_finished[:-10])
    study.recovery(**THREE_FITS | {"replicates": 2}, checkpoint=path, executor=Serial())
    assert sorted(path.read_text().splitlines()) == sorted(two_finished.splitlines())


@pytest.mark.parametrize(
    "change",
    [
        {"random_seed": 8},
        {"draws": 301},
        {"tune": 0},
        {"supports": "prior"},
        {"moves": moves.PAPER},
    ],
)
def test_other_settings_are_refused(path, two_finished, change):
    [name] = change
    with pytest.raises(ValueError, match=f"was started with {name}="):
        study.recovery(**THREE_FITS | change, checkpoint=path)
    assert path.read_text() == two_finished


def test_moves_are_compared_with_their_parameters(tmp_path):
    options = THREE_FITS | {"checkpoint": tmp_path / "study.jsonl", "executor": Serial(limit=0)}
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            study.recovery(**options, moves=[moves.TunedJoint(h=0.2)])
    with pytest.raises(ValueError, match=r"h=0\.2.*h=0\.3"):
        study.recovery(**options, moves=[moves.TunedJoint(h=0.3)])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "format version 2"),
        ("pymc-epl study", "pymc-epl batch", "is not a checkpoint"),
        ('{"n_items"', '"n_items"', "Line 2 of .* is damaged"),
        ('"kendall"', '"other"', "Line 2 of .* is damaged"),
    ],
)
def test_a_changed_file_is_refused(path, two_finished, old, new, message):
    path.write_text(two_finished.replace(old, new))
    with pytest.raises(ValueError, match=message):
        study.recovery(**THREE_FITS, checkpoint=path)


@pytest.mark.parametrize("content", [b"a,b\n1,2\n", b"no end of line", b"\xff\x00\n"])
def test_another_file_is_left_alone(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="is not a checkpoint"):
        study.recovery(**THREE_FITS, checkpoint=path)
    assert path.read_bytes() == content


def test_another_release_resumes_it(path, two_finished, serial_fits):
    assert '"pymc_epl": "' in two_finished
    path.write_text(two_finished.replace('"pymc_epl": "', '"pymc_epl": "0.'))
    assert_frame_equal(
        study.recovery(**THREE_FITS, checkpoint=path, executor=Serial()), serial_fits[:3]
    )


def test_the_stored_format(two_finished, serial_fits):
    header, *records = map(json.loads, two_finished.splitlines())
    assert (header["format"], header["version"]) == ("pymc-epl study", 1)
    assert set(header["settings"]) == {"random_seed", "supports", "draws", "tune", "moves"}
    assert sorted(records, key=lambda each: each["replicate"]) == serial_fits[:2].to_dict("records")
