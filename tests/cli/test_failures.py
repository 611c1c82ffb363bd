import warnings

import pytest

import symrel
from symrel.cli.program import symrel as group
from tests.support.command_line import PAIR, record, run, text


def one_message(line, status):
    ran = run(line)
    assert (ran.status, ran.out, ran.err.count("\n")) == (status, "", 1), ran.err
    return ran.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("evl pair.toml", "No such command"),
        ("eval", "MODEL"),
        ("eval pair.toml", "pair.toml: the result depends on the mission time"),
        ("eval pair.toml 900", "--time 900"),
        ("eval feedwatr -t 1", "Did you mean 'feedwater'?"),
        ("eval missing.dft -t 1", "missing.dft: no such file"),
        ("eval pair.toml -t 900h", "--time: '900h' is not a number"),
        ("eval pair.toml -t 1,000", "with a point"),
        ("eval pair.toml -t nan", "not a number"),
        ("eval pair.toml -t -1", "0 or more"),
        ("eval pair.toml -t 5:1:1", "FROM:TO:STEP"),
        ("eval pair.toml -t 1 --digits 1.5", "whole number"),
        ("eval pair.toml -t 1 --set a", "NAME=VALUE"),
        ("eval pair.toml -t 1 --set a=1 --set a=2", "twice"),
        ("eval pair.toml -t 1 --set A=1", "Did you mean 'a'?"),
        ("eval pair.toml -t 1 --set a=fast", "neither a number nor a parameter"),
        ("eval pair.toml -t 1 --set a=-1", "pair.toml, line 7"),
        ("eval pair.toml -t 1 --demand 1", "multi-state"),
        ("eval pair.toml -t 1 --without module", "Did you mean 'modules'?"),
        ("eval pair.toml -t 1 --limit state=5", "Did you mean 'STATES'?"),
        ("eval body_network -t 12000", "'S1'"),
        ("formula pair.toml --latex --json", "exclude each other"),
        ("formula work_sharing --series 2", "for a fault tree"),
        ("derive pair.toml -o out.pdf", ".tex"),
        ("derive pair.toml -o missing/out.tex", "folder does not exist"),
        ("verify pair.toml", "file of claims"),
        ("verify pair.toml missing.csv", "missing.csv: no such file"),
        ("verify pair.toml --formula 1 --sigmas 2", "--sigmas"),
        ("mttf work_sharing", "needs a fault tree"),
        ("density pair.toml", "--time"),
        ("cases pair.toml", "cutsets --disjoint"),
        ("sharing pair.toml --demand 1", "no work-sharing groups"),
        ("sweep pair.toml -t 1 --vary a=1 --vary a=2", "Only one"),
        ("plot pair.toml -o out.png", "--time"),
        ("convert pair.toml -o pair.toml", "overwrite"),
        ("examples feedwatr", "Did you mean 'feedwater'?"),
    ],
)
def test_bad_input_exits_with_2(line, words):
    assert words in one_message(line, 2)


@pytest.mark.parametrize("option", ["-t 1 -d 1e9", "-t 9^9^9^9", "-t 1e99999", "-t 0:1e9:1"])
def test_a_limit_exits_with_3(option):
    assert "limit" in one_message(f"eval pair.toml {option}", 3)


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (MemoryError(), 3, "pair.toml: out of memory"),
        (RecursionError(), 3, "nested too deeply"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (KeyError("x"), 70, "SYMREL_TRACEBACK"),
    ],
)
def test_other_failures_end_in_one_message(monkeypatch, error, status, words):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(symrel, "mttf", fail)
    assert words in one_message("mttf pair.toml", status)


def test_arguments_are_never_executed(folder):
    code = """'__import__("pathlib").Path("made").touch()'"""
    for option in (f"-t {code}", f"-t 1 --set a={code}"):
        one_message(f"eval pair.toml {option}", 2)
    one_message(f"verify pair.toml --formula {code}", 2)
    assert not (folder / "made").exists()


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("derive body_network -t 12000", "out.tex"),
        ("sweep pair.toml -t 1 --vary a=1,-1", "out.csv"),
        ("convert smart_home", "out.dft"),
        ("plot pair.toml -t 1 --set a=-1", "out.png"),
    ],
)
def test_a_failed_run_leaves_the_output_file(folder, line, name):
    (folder / name).write_text("earlier work")
    before = set(folder.iterdir())
    one_message(f"{line} --output {name}", 2)
    assert (folder / name).read_text() == "earlier work"
    assert set(folder.iterdir()) == before


def test_a_warning_is_one_plain_line_on_standard_error(folder):
    (folder / "old.toml").write_bytes(PAIR.encode() + b"# \xed\xe0\xf1\xee\xf1\n")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ran = run("eval old.toml -t 1")
    assert (ran.status, ran.out) == (0, text("eval pair.toml -t 1"))
    assert ran.err.startswith("symrel: warning: old.toml, line 9")
    assert ran.err.count("\n") == 1


def test_names_are_neither_markup_nor_escapes(folder):
    (folder / "odd.toml").write_text(
        r"""
        format = 1
        top = "`[/red]` & `b\u001b[2J`"
        [events]
        "[/red]" = "Probability(0.5)"
        "b\u001b[2J" = "Probability(0.5)"
        """
    )
    for command in ("cutsets", "importance", "importance --symbolic"):
        printed = text(f"{command} odd.toml")
        assert "[/red]" in printed
        assert r"b\x1b[2J" in printed
    assert record("cutsets odd.toml")["cut_sets"] == [["[/red]", "b\x1b[2J"]]
    assert "\x1b" not in one_message("eval '\x1b[2J\n.toml'", 2)


@pytest.mark.parametrize("name", group.commands)
def test_each_command_has_help_and_is_listed(name):
    assert "--json" in text(f"{name} --help")
    assert f"\n  {name} " in text("--help")


def test_no_command_shows_the_help_and_exits_with_2():
    ran = run("")
    assert (ran.status, ran.err) == (2, text("--help"))
