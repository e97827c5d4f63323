import inspect
import os
import pickle
import signal
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import bayesroot as br

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")
LINE = ["awk", "BEGIN { srand({seed}); print {x} - 3 + (rand() - 0.5) }"]
# Deaf to SIGTERM, as is its child. Each run notes both their ids.
STUBBORN = 'trap "" TERM; sleep 30 & echo $$ $! >> "$0"; wait'


def shell(script, *arguments, timeout=None):
    return br.Command(["sh", "-c", script, *arguments], timeout)


def still_running(path):
    """Of the processes noted in the file. One that is dead but not yet reaped does not count."""

    def runs(pid):
        try:
            os.kill(int(pid), 0)
            stat = Path(f"/proc/{pid}/stat")
            return not (stat.exists() and ") Z" in stat.read_text())
        except OSError:
            return False

    pids, deadline = path.read_text().split(), time.monotonic() + 2
    assert pids
    while any(map(runs, pids)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return [pid for pid in pids if runs(pid)]


def test_a_search_is_repeatable_with_any_executor():
    command = pickle.loads(pickle.dumps(br.Command(LINE)))
    result = br.find_root(command, (0, 10), budget=30, batch_size=2, seed=0)
    assert result.root == pytest.approx(3, abs=0.3)
    assert (result.history["y"] - result.history["x"]).round(4).nunique() == 30
    with ThreadPoolExecutor(2) as pool:
        assert br.find_root(command, (0, 10), budget=30, executor=pool, seed=0).root == result.root


def test_a_stored_study_notices_another_command_line(tmp_path):
    options = {"budget": 20, "seed": 0, "storage": tmp_path / "study.db"}
    first = br.find_root(br.Command(LINE), (0, 10), **options)
    assert br.find_root(br.Command(LINE, timeout=60), (0, 10), **options).root == first.root
    with pytest.warns(br.RootWarning, match="command line has changed"):
        br.find_root(br.Command([*LINE, "a=1"]), (0, 10), **options)


def test_each_value_is_one_argument(tmp_path):
    text, seen = "a b; $(echo 1) {x} 'c", tmp_path / "seen"
    words = ["{text}", "n={n}", "{x}", '{"a": {n}}', "{{n}}", "{ print }"]
    command = shell('printf "%s\\n" "$@" > "$0"; echo 1', seen, *words)
    assert command(np.float64(0.1) + 0.2, text=text, n=np.int64(3)) == 1
    expected = [text, "n=3", "0.30000000000000004", '{"a": 3}', "{n}", "{ print }"]
    assert seen.read_text().splitlines() == expected


def test_it_asks_only_for_what_it_uses():
    assert list(inspect.signature(br.Command(["a", "{x}"])).parameters) == ["x", "named"]
    command = br.Command(["awk", "BEGIN { srand({seed}); print {x} - 3, 1 / sqrt({size}) }"])
    history = br.find_root(command, (0, 10), budget=60, seed=0).history
    assert history["trials"].min() > 1
    np.testing.assert_allclose(history["se"], history["trials"] ** -0.5, rtol=1e-5)


def test_named_unknowns_and_keywords():
    command = br.Command(["awk", "BEGIN { srand({seed}); print {rate} - {size} + rand() - 0.5 }"])
    result = br.find_root(command, {"rate": (0, 10)}, kwargs={"size": 4}, budget=20, seed=0)
    assert result.root["rate"] == pytest.approx(4, abs=0.4)


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        (r"step 1\n-1.5e-3", -0.0015),
        (r"\377\376\000 caf\351\n 2.5D+01\t0.5 \r\n\n", br.Estimate(25.0, 0.5)),
        (r"\357\273\277.5\n", 0.5),
        (r"\377\3764\0002\000\r\000\n\000", 42),
        (r"10%%\r99%%\r7\n", 7),
        (r"-inf 1", -np.inf),
    ],
)
def test_the_last_line_is_read(printed, expected):
    assert shell('printf -- "$0"; printf -- "$0" >&2', printed)(0) == expected


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo 1; seq 500 >&2; printf '\\033[2Jbad \\377' >&2; exit 3", r"exit code 3.*500\n.*bad"),
        ("kill -SEGV $$", "exit code -11, from SIGSEGV"),
        ("echo oops >&2", "exit code 0, but printed no number.*oops"),
        ("echo 1; echo done", "its last line was 'done'"),
        ("echo 0,5", "a point for decimals"),
        ("echo 1 2 3", "`value` or `value se`"),
        ("echo 1_0", "no number"),
        ("echo 1 -2", "standard error -2"),
        ("printf 'x%200000s\\n' 5", "no number"),
        ("cat", "printed no number"),
    ],
)
def test_a_failure_has_the_command_the_exit_code_and_the_end_of_stderr(script, words):
    with pytest.raises(br.CommandError, match=rf"(?s)`sh -c .* 0\.25` .*{words}") as caught:
        shell(script, "{x}")(0.25)
    assert len(str(caught.value)) < 600
    assert "\033" not in str(pickle.loads(pickle.dumps(caught.value)))


def test_a_program_that_cannot_start(tmp_path):
    with pytest.raises(
        br.CommandError, match=r"`no-such-program 1` could not be started.*not found"
    ):
        br.Command(["no-such-program", "{x}"])(1)
    (tmp_path / "plain").write_text("echo 1")
    with pytest.raises(br.CommandError, match="Make it executable"):
        br.Command([tmp_path / "plain"])(1)


def test_a_failure_stops_the_run_unless_it_is_caught():
    command = br.Command(
        ["awk", "BEGIN { srand({seed}); if ({x} > 7) exit 4; print {x} - 3 + rand() }"]
    )
    with pytest.raises(br.CommandError, match="exit code 4"):
        br.find_root(command, (0, 10), x0=9, seed=0)
    with pytest.warns(br.RootWarning, match="exit code 4"):
        result = br.find_root(command, (0, 10), x0=9, budget=30, seed=0, catch=br.CommandError)
    assert result.root == pytest.approx(2.5, abs=0.4)


def test_output_of_any_size_takes_little_memory():
    script = "head -c 30000000 /dev/zero | tee /dev/stderr; printf '\\n4%200000s\\n\\n' ''"
    tracemalloc.start()
    value, peak = shell(script)(0), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert value == 4
    assert peak < 2e6
    with pytest.raises(br.CommandError, match="timeout"):
        br.Command(["yes"], timeout=0.1)(0)


def test_a_child_that_keeps_the_pipes_is_not_waited_for(tmp_path):
    start = time.monotonic()
    assert shell('sleep 30 & echo $! > "$0"; echo 2', tmp_path / "pid")(0) == 2
    os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
    assert time.monotonic() - start < 10


def test_a_timeout_leaves_no_child(tmp_path):
    with pytest.raises(br.CommandError, match=r"(?s)timeout of 0\.3 s.*exit code -9.*started"):
        shell(f"echo started >&2; {STUBBORN}", tmp_path / "pids", timeout=0.3)(0)
    assert still_running(tmp_path / "pids") == []


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_leaves_no_child(tmp_path, jobs):
    pids, start = tmp_path / "pids", time.monotonic()
    pids.touch()

    def interrupt():
        while len(pids.read_text().split()) < 2 * jobs and time.monotonic() < start + 20:
            time.sleep(0.02)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    command = shell(STUBBORN.replace('trap "" TERM; ', ""), pids, "{x}")
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with ThreadPoolExecutor(2) as pool, pytest.warns(br.RootWarning, match="interrupted"):
        result = br.find_root(lambda x: command(x), (0, 1), executor=pool if jobs > 1 else None)
    signal.signal(signal.SIGINT, usual)
    assert time.monotonic() - start < 20
    assert still_running(pids) == []
    assert list(result.history["state"]) == ["pending"] * jobs


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: br.Command("./sim {x}"), TypeError, r"must be a list.*shlex\.split"),
        (lambda: br.Command([]), ValueError, "empty"),
        (lambda: br.Command(["a", None]), TypeError, "number, string or path"),
        (lambda: br.Command(["a", "{x:.3f}"]), ValueError, "no format"),
        (lambda: br.Command(["a"], timeout=0), ValueError, "timeout"),
        (
            lambda: br.Command(["a", "{rat}"])(rate=1),
            ValueError,
            r"has \{rat\}.*Use one of \{rate\}",
        ),
        (lambda: br.Command(["a", "{b}"])(b=1, c=2), ValueError, r"no \{c\}"),
        (lambda: br.Command([sys.executable, "{x}"])(np.ones(2)), TypeError, "name them"),
    ],
)
def test_mistakes(call, error, words):
    with pytest.raises(error, match=words):
        call()
