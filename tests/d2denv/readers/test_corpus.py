"""A sound reading is given, a doubtful one has a flag, and what a release read is still read."""

import json
import re
import warnings

import corpus
import gymnasium as gym
import numpy as np
import pytest
from samples import ROOT, assert_problem

from d2denv import LinkProblem
from d2denv.readers import ReaderNote, read_gains, read_problems, read_users

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")

RELEASES = sorted(path.parent.name for path in ROOT.glob("tests/releases/*/interface.json"))
# What a release read wrongly, or on a guess. Other tests have the right reading or the refusal.
ERROR_CELLS = """inputs/spreadsheets/gains_div.{0} inputs/spreadsheets/users_na.{0}
    inputs/spreadsheets/users_ref.{0}"""
MISREAD = {
    "d17ff49": {
        "took losses or distances for gains": """
            losses.csv losses_beside_noise.npz distances.csv named_distances.npz kilometres.npz
            field_beside_distances.mat inputs/stack_and_distances.mat""",
        "took an antenna's gain for the matrix": "inputs/scalar_gain.mat",
        "guessed between two plausible arrays": " ".join(corpus.GUESSES),
        "took nodes for links": "nodes.csv inputs/node_matrix_db.csv",
        "ignored a common factor": "factor.csv rounded.txt inputs/matlab_display.txt",
        "ignored labels": """
            misspelt.csv permuted.csv inputs/label_order_db.csv inputs/user_labels.csv""",
        "took degrees for metres": "users_degrees.csv",
        "took a summary or a comment for a user": "users_total.csv users_commented.csv",
        "took a list for one file": "users_listed.csv users_bracket.csv inputs/list_cells.csv",
        "took an error for a name": ERROR_CELLS.format("csv"),
    },
    "84db29d": {
        "took labels for gains": "blank_diagonal.txt hash_labels.csv",
        "dropped a variable with one of our names": """
            outer_noise.mat attribute.h5 too_few_users.npz user_names.npz inputs/octave_noise.h5
            inputs/octave_ranges.txt inputs/octave/cell_noise.h5 inputs/octave/diagonal.h5
            inputs/octave/nested.h5 inputs/octave/nested.v6.mat inputs/octave/nested.v7.mat
            inputs/octave/ranges.h5 inputs/octave/single.h5""",
        "took a value from another struct, or from inside a text or a function": """
            inputs/octave_other_struct.txt inputs/octave_struct_shadows.txt
            inputs/octave_two_structs.txt inputs/octave/clutter.txt inputs/octave/functions.txt
            inputs/octave/shadowed.txt inputs/octave/two_structs.txt""",
        "took an error for a name": " ".join(
            ["inputs/excel_errors.xlsx", *map(ERROR_CELLS.format, ["csv", "xlsx"])]
        ),
    },
}


@pytest.fixture(scope="module")
def readings(tmp_path_factory):
    return corpus.readings(tmp_path_factory.mktemp("corpus"))


@pytest.mark.parametrize("release", RELEASES)
def test_what_a_release_read_rightly_is_still_read(release, readings):
    recorded = json.loads((corpus.INPUTS / "recorded" / f"{release}.json").read_text("utf-8"))
    changed = {name for name, line in recorded.items() if readings.get(name) != line}
    assert len(recorded) > 40
    assert changed == set(" ".join(MISREAD.get(release, {}).values()).split())


@pytest.mark.parametrize("name", corpus.CASES)
def test_the_right_reading(name, tmp_path):
    case = corpus.CASES[name]
    path = corpus.written(name, tmp_path)
    keywords = case.keywords
    if case.refusal:
        with pytest.raises(ValueError, match=case.refusal) as refusal:
            corpus.read(path, **keywords)
        assert re.search("--(as-written|linear|keep-order|variable)", str(refusal.value))
        is_flag = isinstance(case.override, str)
        keywords = keywords | ({case.override: True} if is_flag else case.override)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        reading = corpus.read(path, **keywords)
    assert re.search(case.note or "", "\n".join(str(note.message) for note in notes))
    if isinstance(reading, list):
        assert reading == case.right
    else:
        is_problem = isinstance(case.right, LinkProblem)
        assert_problem(reading, case.right if is_problem else LinkProblem(case.right))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.json", '{"gain": [[1e-8]], "noise_w": "1e-13"}', "noise_w must be.*it is text"),
        ("g.json", '{"gain": [[1e-8]], "noise_w": 1, "noise_w": 2}', "noise_w.*given twice"),
        ("g.json", '{"gain": [[1e-8]], "noise_w": {"day": 1}}', "noise_w.*is a struct"),
        ("g.json", '{"gain": [[1e-8, null], [0, 1e-8]]}', "gain is text, null"),
        ("g.json", '{"gain": [[1e-8, 0], [1e-8]]}', "rows differ in length"),
        ("g.json", '{"gain": [[1e-8, 0],\n[0, 1e-8]', "not a readable JSON.*line 2"),
        ("g.mat", corpus.mat(H=corpus.cells(corpus.G, corpus.G), K=3), "H .a cell array"),
        ("g.npz", corpus.npz(G_5=corpus.G, **{"G_2.4": corpus.G}), "--variable"),
        ("g.txt", "| | a | b |\n|---|---|---|\n| a | | 1e-9 |\n| b | 1e-9 | |", "node-to-node"),
        ("g.txt", "1e-9 1e-8\n1e-9 1e-7\n1e-8 1e-7", "node-to-node"),
        ("g.csv", "inf,0\n0,1e-8", "inf is not a gain"),
        ("g.csv", "#REF!,#REF!\n#REF!,#REF!", "cell A1"),
        ("g.csv", "1e-8;0\n#BEZUG!;1e-8", "'#BEZUG!' in cell A2"),
        ("g.csv", ",a,b\n#N/A,1e-8,0\n#N/A,0,1e-8", "cell A2"),
        ("users.csv", corpus.HEADER + "a,0,0,1|#VALUE!,2", "cell D2"),
        ("users.csv", corpus.HEADER + "a,0,0,1,Err:502", "cell E2"),
    ],
    ids=lambda item: item[-25:] if isinstance(item, str) else "",
)
def test_what_cannot_be_right_is_refused_whatever_the_flags(tmp_path, name, content, message):
    path = tmp_path / name
    path.write_text(content) if isinstance(content, str) else content(path)
    with pytest.raises(ValueError, match=message):
        corpus.read(path, as_written=True)


def test_users_far_apart(tmp_path):
    path = tmp_path / "users.csv"
    path.write_text("lat,lon,cached,requested\n0,0,1,2\n0,6,2,1")
    with pytest.raises(ValueError, match=r"limit is 300 km.*--as-written"):
        read_users(path)
    east_m = read_users(path, as_written=True).position_m[:, 0]
    assert np.ptp(east_m) == pytest.approx(6 * 111_319, rel=1e-3)


def test_sound_files_get_no_note(tmp_path):
    np.save(tmp_path / "physical.npy", corpus.G)
    np.save(tmp_path / "fading.npy", np.random.default_rng(0).exponential(size=(30, 4, 4)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(read_gains(tmp_path / "physical.npy")) == 3
        assert len(read_problems(tmp_path / "fading.npy", **corpus.WATTS)) == 30


@pytest.mark.parametrize("env_id", ["D2DCache-v0", "D2DCacheSequential-v0", "D2DPairs-v0"])
def test_the_note_on_units_goes_by_the_noise_of_the_environment(env_id, tmp_path):
    path = tmp_path / "fading.npy"
    np.save(path, np.random.default_rng(0).exponential(size=(30, 4, 4)))
    with pytest.warns(ReaderNote, match="units look wrong"):
        gym.make(env_id, problems=path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ReaderNote)
        gym.make(env_id, problems=path, noise_dbm_per_hz=-50)
        gym.make_vec(env_id, 2, problems=path, noise_dbm_per_hz=-50)


def test_counting_links_leaves_the_weights_of_a_file_out(tmp_path):
    path = tmp_path / "weighted.npz"
    np.savez(path, gain=corpus.G, weights=[1, 2, 3])
    weighted = read_problems(path)
    for problems in (path, weighted):
        with pytest.warns(ReaderNote, match="weights are not used"):
            env = gym.make("D2DCache-v0", problems=problems, objective="links").unwrapped
        env.reset(seed=0)
        assert env.problem == LinkProblem(corpus.G)
        assert env.step(np.ones(3))[1] == 3
    assert weighted[0].is_weighted
    assert weighted.for_objective("links").for_objective("throughput")[0].is_weighted


def test_weights_are_for_the_links_even_with_as_many_problems(tmp_path):
    np.savez(tmp_path / "rows.npz", H=[corpus.G2, corpus.G2], weights=[[1, 2], [3, 4]])
    assert read_gains(tmp_path / "rows.npz", axis="first", index=1).weights.tolist() == [3, 4]
    np.savez(tmp_path / "g.npz", gain=[corpus.G2, corpus.G2], weights=[1, 2])
    assert read_gains(tmp_path / "g.npz", axis="first", index=1).weights.tolist() == [1, 2]


def test_a_later_file_of_a_folder_does_not_lose_its_weights_in_silence(tmp_path):
    np.savez(tmp_path / "1.npz", gain=corpus.G, weights=[1, 2, 3])
    np.savez(tmp_path / "2.npz", gain=corpus.G, weights=[1, -2, 3])
    with pytest.warns(ReaderNote, match="all weights are 1 in 1 of its files, such as 2.npz"):
        assert [one.is_weighted for one in read_problems(tmp_path)] == [True, False]


@pytest.mark.parametrize(("name", "variable"), [("nested.txt", "H"), ("complex.h5", "H/value")])
def test_variables_keep_the_names_by_which_a_release_took_them(name, variable):
    path = corpus.INPUTS / "octave" / name
    assert read_gains(path, variable=variable) == read_gains(path)


def test_the_note_on_weights_says_what_they_do_and_how_to_ignore_them(tmp_path):
    np.savez(tmp_path / "g.npz", gain=corpus.G, weights=[1, 2, 3])
    with pytest.warns(ReaderNote, match="'weights' changes the reward.*--ignore-weights"):
        assert read_gains(tmp_path / "g.npz").is_weighted
    with warnings.catch_warnings(action="error"):
        assert not read_gains(tmp_path / "g.npz", ignore_weights=True).is_weighted


@pytest.mark.parametrize("name", ["tx", "rx", "noise_w", "max_power_w", "min_sinr", "weights"])
@pytest.mark.parametrize("text", ["radio 2", np.bytes_("-90 dBm"), ["a", "b", "c"]])
def test_an_attribute_of_text_is_passed_over(tmp_path, name, text):
    corpus.hdf5({name: text}, gain=corpus.G)(tmp_path / "g.h5")
    with pytest.warns(ReaderNote, match=f"attribute '{name}' holds text"):
        assert read_gains(tmp_path / "g.h5") == LinkProblem(corpus.G)
