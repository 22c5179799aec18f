"""Every Python snippet of the README and the docs runs, and every link leads somewhere."""

import doctest
import pkgutil
import re
import runpy
import shutil

import numpy as np
import pytest
from samples import ROOT
from stable_baselines3 import PPO

from d2denv import __version__
from d2denv.baselines import export
from d2denv.baselines.evaluation import evaluate

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPETS = {
    page.name: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    for page in PAGES
    if page.name != "libraries.md"  # tests/clients runs those
}
REFERENCE = runpy.run_path(str(ROOT / "tools/reference_pages.py"))


@pytest.mark.parametrize("name", [name for name, snippets in SNIPPETS.items() if snippets])
def test_snippets_run(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    learn = PPO.learn

    def learn_briefly(model, steps):  # tests/test_learning.py trains for the whole length
        return learn(model, steps, lambda *_: model.num_timesteps <= 8 * model.n_envs)

    monkeypatch.setattr(PPO, "learn", learn_briefly)
    for snippet in SNIPPETS[name]:
        exec(compile(snippet, name, "exec"), {"__name__": "__main__"})


def test_the_examples_in_public_docstrings_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for name in REFERENCE["public_names"]():
        for example in doctest.DocTestFinder().find(pkgutil.resolve_name(name), name):
            runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0


def test_the_reference_shows_every_public_name():
    text = "".join(REFERENCE["reference_pages"]().values())
    assert [
        name for name in REFERENCE["public_names"]() if name.replace(":", ".") not in text
    ] == []


def test_the_reference_finds_a_function_that_does_not_list_its_arguments():
    def scheduler(problem):
        """Admit some links."""

    faults = REFERENCE["docstring_faults"]
    assert list(faults("f", scheduler)) == ["f is public, and its docstring has no Args section"]
    scheduler.__doc__ += "\n\nArgs:\n    problem: The links."
    assert list(faults("f", scheduler)) == []


@pytest.mark.parametrize(
    "command", ["baselines.evaluate", "baselines.export", "baselines.schedule", "agents.train"]
)
def test_help_begins_with_a_few_flags_that_exist(command, capsys):
    with pytest.raises(SystemExit):
        pkgutil.resolve_name(f"d2denv.{command}:main")(["--help"])
    first, _, rest = capsys.readouterr().out.partition("All flags follow")
    usual = re.findall(r"^  (--[\w-]+)", first, re.MULTILINE)
    assert 3 <= len(usual) <= 7
    assert set(usual) <= set(re.findall(r"--[\w-]+", rest))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_citation_and_saved_results_give_this_version(tmp_path):
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    result = evaluate(episodes=1, schedulers=["greedy"])
    assert result.to_dict()["versions"]["d2denv"] == __version__
    export.main([str(tmp_path / "labels.npz"), "--phases", "1"])
    assert np.load(tmp_path / "labels.npz")["d2denv_version"] == __version__
