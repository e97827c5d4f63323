import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import bayesroot as br
from bayesroot.cli import main

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="the programs are in awk and sh"),
    pytest.mark.filterwarnings("always::bayesroot.RootWarning"),
]
LINE = "-- awk 'BEGIN { srand({seed}); print {x} + 2.5 + rand() - 0.5 }'"
RUN = "run s.db --bounds -1e1 1e-3 --target -.5 --seed 0"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a line, checks its exit code, and returns stdout, parsed if JSON, and stderr."""
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        assert main(shlex.split(line)) == code
        out, err = capsys.readouterr()
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line and out else out, err

    return call


def test_run_gives_the_librarys_answer_and_resumes(cli):
    cli(f"{RUN} --budget 12 --jobs 2 {LINE}")
    answer, err = cli(f"{RUN} --budget 24 --jobs 2 --level 0.8 --json {LINE}")
    options = {"target": -0.5, "seed": 0, "budget": 24, "batch_size": 2}
    result = br.find_root(br.Command(shlex.split(LINE)[1:]), (-10, 0.001), **options)
    assert answer == result.summary(0.8).iloc[0].to_dict()
    assert list(answer) == ["root", "low", "high", "status", "n_evals"]
    assert answer["root"] == pytest.approx(-3, abs=0.3)
    assert err == ""
    assert cli("show s.db --level 0.8 --json --plot s.png")[0] == answer
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
    assert f"80% interval of x is {answer['low']:.2f}"[:-1] in cli("show s.db --level 0.8")[0]
    assert b"awk" not in Path("s.db").read_bytes()


def test_jobs_run_at_once(cli):
    meet = "touch $1.here; until [ $(ls *.here | wc -l) -ge 3 ]; do sleep 0.01; done; echo $0"
    line = f"run s.db --bounds 1 2 --budget 3 --jobs 3 --timeout 20 --json -- sh -c '{meet}'"
    assert cli(f"{line} {{x}} {{seed}}", 1)[0]["n_evals"] == 3


def test_at_the_bench_a_mistyped_value_is_corrected(cli):
    cli("new s.db --bounds 0 20 --step 1 --target 5 --seed 0")
    empty, err = cli("show s.db --json", 1)
    assert (empty["status"], empty["n_evals"]) == ("undetermined", 0)
    assert err.startswith("bayesroot: warning: The data cannot place")
    for number in range(12):
        trial = cli("ask s.db --json")[0]
        assert (list(trial), trial["number"], type(trial["x"])) == (["number", "x"], number, int)
        value = trial["x"] - 7.5 + 0.3 * (-1) ** number
        cli(f"tell s.db {number} {value * (1000 if number == 11 else 1):e} --se 0.3")
    assert "bayesroot discard s.db 11" in cli(f"tell s.db 11 {value}", 2)[1]
    assert "show STUDY --history" in cli("discard s.db 111", 2)[1]
    cli("discard s.db 11")
    cli(f"add s.db {trial['x']} {value} --se 0.3")
    assert cli("show s.db --json")[0]["root"] == pytest.approx(12.5, abs=0.4)
    asked = cli("ask s.db")[0]
    out, err = cli("show s.db --history")
    assert f"Waiting for {asked}" in out
    assert "discarded" in out
    assert err == ""


def test_outcomes_in_words_and_in_groups(cli):
    cli("new s.db --bounds 1 9 --response binary --target 0.5 --increasing --scale log --x0 2")
    assert cli("ask s.db")[0] == "trial 0: x = 2.0\n"
    cli("tell s.db 0 Yes --x 2.1")
    cli("add s.db 3 4 --trials 10")
    rows = cli("show s.db --history --json", 1)[0]["history"]
    assert [(row["x"], row["y"], row["trials"]) for row in rows] == [(2.1, 1, 1), (3, 4, 10)]


def test_a_study_from_python_with_named_unknowns(cli):
    br.Study({"rate": (1, 2), "servers": (1, 9)}, step={"servers": 1}, storage="s.db")
    assert type(cli("ask s.db --json")[0]["x"]["servers"]) is int
    assert list(cli("show s.db --json", 1)[0]["root"]) == ["rate", "servers"]


def test_a_failing_program_stops_the_run_unless_it_is_caught(cli):
    program = """-- sh -c 'if [ $0 = 0 ]; then echo melted >&2; exit 3; fi; echo $0' {x}"""
    line = "run s.db --bounds 0 40 --target 20.5 --step 1 --x0 0 --budget 20 --seed 0 --json"
    out, err = cli(f"{line} {program}", 1)
    assert out == ""
    assert all(words in err for words in ("exit code 3", "melted", "--catch"))
    answer, err = cli(f"{line} --catch {program}")
    assert 20 <= answer["root"] <= 21
    assert "exit code 3" in err
    assert "All 2 trials failed" in cli("run t.db --bounds 0 1 --budget 2 --catch -- false", 1)[1]


def test_no_root_is_no_answer(cli):
    answer = cli(f"run s.db --bounds 5 9 --budget 30 --seed 0 --json {LINE}", 1)[0]
    assert (answer["status"], answer["root"]) == ("no_root", None)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required: COMMAND"),
        ("new s.db --bounds 0,5 1", "as 0.5"),
        ("new s.db --bounds -0,5 1", "as -0.5"),
        ("new s.db --bounds 0 1 --target 80%", "80 or 0.8"),
        ("new s.db --bounds 1 0", "bounds"),
        ("new s.db --bounds 0 1 --scale log", "log"),
        ("new s.db --bounds 0 1 --quantile 99", "0.99"),
        ("new s.db --bounds 0 1 --budget 3", "unrecognized arguments: --budget 3"),
        ("new nowhere/s.db --bounds 0 1", "nowhere"),
        ("ask s.db", "bayesroot new s.db"),
        ("show notes.txt", "notes.txt"),
        ("tell s.db 1.5 2", "not a whole number"),
        ("run s.db --bounds 0 1 echo {x}", "after --"),
        ("run s.db --bounds 0 1 -- no-such-program {x}", "no-such-program was not found"),
        ("run s.db --bounds 0 1 -- echo {rate}", "{rate}, which stands for nothing"),
        ("run s.db --bounds 0 1 --jobs 0 -- echo {x}", "at least 1"),
        ("run s.db --bounds 0 1 --level 95 -- echo {x}", "--level"),
        ("run s.db --bounds 0 1 --plot figure -- echo {x}", ".png"),
    ],
)
def test_a_wrong_call_gets_a_message_and_leaves_no_file(cli, line, words):
    Path("notes.txt").write_text("not a study\n" * 50)
    out, err = cli(line, 2)
    assert out == ""
    assert words in err
    assert os.listdir() == ["notes.txt"]


def test_help_and_version(cli):
    assert cli("--version")[0] == f"bayesroot {br.__version__}\n"
    assert "exit code" in cli("--help")[0]
    for command in ("run", "new", "ask", "tell", "add", "discard", "show"):
        assert f"usage: bayesroot {command} STUDY" in cli(f"{command} --help")[0]


def test_progress_goes_to_a_terminals_stderr(cli, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    answer, err = cli(f"{RUN} --budget 12 --json {LINE}")
    assert answer["n_evals"] == 12
    assert "evaluations" in err


def test_a_killed_run_ends_its_programs_and_reports(tmp_path):
    pids = tmp_path / "pids"
    pids.touch()
    line = "run s.db --bounds 0 1 --jobs 2 --json -- sh -c 'echo $$ >> pids; exec sleep 30' {x}"
    process = subprocess.Popen(
        [sys.executable, "-m", "bayesroot", *shlex.split(line)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(br.__file__).parents[1])},
        stdout=subprocess.PIPE,
    )
    while len(pids.read_text().split()) < 2 and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(signal.SIGTERM)
    assert json.loads(process.communicate(timeout=20)[0])["status"] == "interrupted"
    assert process.returncode == 1
    for pid in pids.read_text().split():
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid), 0)


def test_a_curve_can_be_asked_told_and_shown(cli):
    def f(x, c, rng):
        return x - c + rng.normal(0, 0.1)

    br.find_root_curve(f, (-1, 3), along=(0, 2), budget=30, seed=0, storage="s.db")
    asked, _ = cli("ask s.db --json")
    assert f"along = {asked['along']}" in cli("show s.db --level 0.8")[0]
    cli(f"tell s.db {asked['number']} {asked['x'] - asked['along']}")
    shown, _ = cli("show s.db --json")
    assert (shown["status"], shown["n_evals"]) == ("estimated", 31)
    assert shown["curve"][5]["root"] == pytest.approx(br.Study.load("s.db").result().root(1))


def test_a_context_can_be_told_and_added(cli):
    br.Study((-1, 3), along=[(-2, 2), (0, 1)], storage="s.db")
    cli("ask s.db")
    cli("tell s.db 0 0.5 --along -1e0 0.25")
    assert "--along" in cli("add s.db 1 0.5", 2)[1]
    assert "2 context(s)" in cli("add s.db 1 0.5 --along 1", 2)[1]
    cli("add s.db 1 0.5 --along 2 1")
    rows = cli("show s.db --history --json", 1)[0]["history"]
    assert [(row["along0"], row["along1"]) for row in rows] == [(-1, 0.25), (2, 1)]


def test_show_gives_the_check(cli):
    cli("new s.db --bounds 0 4 --seed 0")
    assert "Take care" not in cli("show s.db", 1)[0]  # the message has said why there is no answer
    study = br.Study.load("s.db")
    for number in range(60):
        trial = study.ask()
        study.tell(trial, trial.x - 1 + trial.rng.normal(0, 0.1) + 5 * (number == 40))
    assert "Outliers: in trial 40," in cli("show s.db")[0]
    assert list(cli("show s.db --json --check")[0]["check"]["findings"]) == ["outliers"]
    cli("discard s.db 40")
    assert "Nothing was found against" in cli("show s.db")[0]
