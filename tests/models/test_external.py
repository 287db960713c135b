import json
import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import abmest
from abmest.models.external import ExternalModel

PYTHON = [sys.executable, "-I", "-S"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")

NOISE = """
import random, sys
seed, n_steps, mu = int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
if mu > 8:
    sys.exit("mu is too large for this program")
random.seed(seed)
print("step,value")
for step in range(n_steps):
    print(step, random.gauss(mu, 1), sep=",")
"""
NOISE_MODEL = ExternalModel([*PYTHON, "-c", NOISE, "{seed}", "{n_steps}", "{mu}"], columns="value")


def program(code, *arguments, **options):
    return ExternalModel([*PYTHON, "-c", code, *arguments, "{seed}"], **options)


def run(model, n_steps=2, **params):
    return model(np.random.default_rng(0), n_steps, **params)


def has_ended(pid):
    psutil = pytest.importorskip("psutil")
    for _ in range(2400):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def with_child(record, last_line):
    return f"""
import os, subprocess, sys, time
child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(900)"])
print("half-way there", file=sys.stderr, flush=True)
with open("pids", "w") as file:
    print(os.getpid(), child.pid, file=file)
os.replace("pids", {str(record)!r})
{last_line}
"""


def test_runs_follow_their_streams():
    runs = abmest.simulate(NOISE_MODEL, 5, {"mu": 0.0}, replications=2, seed=1)
    shifted = abmest.simulate(NOISE_MODEL, 5, {"mu": 3.0}, replications=2, seed=1)
    assert runs.shape == (2, 5)
    assert not np.array_equal(runs[0], runs[1])
    np.testing.assert_allclose(shifted - runs, 3.0)


def test_numbers_arrive_and_return_with_every_digit():
    model = program("import sys; print(float(sys.argv[1]))", "{x}")
    assert run(model, 1, x=np.float64(1e-7 / 3))[0] == 1e-7 / 3


def test_each_run_has_an_empty_folder_that_is_removed(tmp_path):
    log = tmp_path / "log"
    code = (
        "import os, sys; print(os.getcwd(), file=open(sys.argv[1], 'a'));"
        "print(len(os.listdir())); open('litter', 'w')"
    )
    assert abmest.simulate(program(code, log), 1, replications=2).tolist() == [[0], [0]]
    folders = log.read_text().splitlines()
    assert len(set(folders)) == 2
    assert not any(map(os.path.exists, folders))


def test_a_value_stays_one_argument_and_is_not_expanded(tmp_path):
    log = tmp_path / "log"
    code = "import json, sys; json.dump(sys.argv[2:4], open(sys.argv[1], 'w')); print(1)"
    label = "a b; echo $HOME * {seed}"
    run(program(code, log, "{label}", "{{word}}"), 1, label=label)
    assert json.loads(log.read_text()) == [label, "{word}"]


def test_files_are_filled_in_and_the_output_file_is_read():
    code = "import json; a = json.load(open('in/a.json'))['a']; print(a, 7, file=open('out', 'w'))"
    model = program(code, files={"in/a.json": '{"a": {a}}'}, output="out", separator=r"\s+")
    assert run(model, 1, a=0.25).tolist() == [[0.25, 7.0]]


def test_a_table_in_the_layout_of_netlogo():
    table = (
        '"BehaviorSpace results (NetLogo 6.4.0)","Table version 2.0"\n"ants.nlogo"\n"run"\n'
        '"01/01/2025 12:00:00:000 +0000"\n"min-pxcor","max-pxcor","min-pycor","max-pycor"\n'
        '"-16","16","-16","16"\n"[run number]","mode","[step]","count turtles"\n'
        '"1","plain","0","50"\n"1","plain","1","51"\n"1","plain","2","49"\n'
    )
    options = {"files": {"t.csv": table}, "output": "t.csv", "skip_lines": 6, "skip_steps": 1}
    assert run(program("", columns="count turtles", **options)).tolist() == [51, 49]
    assert run(program("", columns=[3, "[step]"], **options)).tolist() == [[51, 1], [49, 2]]


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("1 / 0", {}, "(?s)status 1.*ZeroDivisionError"),
        ("print('no licence'); raise SystemExit(3)", {}, "(?s)status 3.*ends: no licence"),
        ("import sys; sys.exit('x' * 10**6 + 'end')", {}, "ends: x{1990,2000}end"),
        ("", {}, "cannot be used"),
        ("", {"output": "table.csv"}, "wrote no 'table.csv'"),
        ("print(1)", {}, "1 steps, not 2"),
        ("print(1, 2, 3, sep='\\n')", {}, "3 steps, not 2"),
        ("print(1, 'NA', sep='\\n')", {}, "'NA'"),
        ("print('a,b', '1,2', '3', sep='\\n')", {}, "cannot be used"),
        ("print('a,b', '1,2', '3,4', sep='\\n')", {"columns": "c"}, r"'c'.*\['a', 'b'\]"),
    ],
)
def test_a_failed_run_says_why(code, options, message):
    with pytest.raises(RuntimeError, match=message):
        run(program(code, **options))


def test_paths_are_made_absolute_and_a_bare_name_gets_a_hint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sim.py").write_text("print(4)")
    assert run(ExternalModel([*PYTHON, Path("sim.py"), "{seed}"]), 1).tolist() == [4]
    with pytest.raises(RuntimeError, match=r"give Path\('sim.py'\)"):
        run(ExternalModel([*PYTHON, "sim.py", "{seed}"]), 1)


@posix
def test_the_time_limit_ends_the_program_and_its_children(tmp_path):
    for limit in (1, 4, 16, 64):  # on a busy machine, the program may not even have begun
        model = program(with_child(tmp_path / "pids", "time.sleep(900)"), time_limit=limit)
        with pytest.raises(TimeoutError, match=f"time limit of {limit} s") as raised:
            run(model)
        if (tmp_path / "pids").exists():
            break
    assert "ends: half-way there" in str(raised.value)
    assert all(has_ended(int(pid)) for pid in (tmp_path / "pids").read_text().split())


@posix
def test_a_program_that_ends_leaves_no_child(tmp_path):
    assert run(program(with_child(tmp_path / "pids", "print(1)")), 1).tolist() == [1]
    assert all(has_ended(int(pid)) for pid in (tmp_path / "pids").read_text().split())


@posix
def test_an_interrupt_ends_the_program_and_its_children(tmp_path):
    record = tmp_path / "pids"

    def interrupt():
        while not record.exists():
            time.sleep(0.05)
        time.sleep(0.2)
        signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            run(program(with_child(record, "time.sleep(900)")))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert all(has_ended(int(pid)) for pid in record.read_text().split())


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("python sim.py {seed}", {}, "give a list"),
        ([], {}, "give a list"),
        (["sim"], {}, "takes its seed"),
        (["sim", "{seed}"], {"output": "../table.csv"}, "outside the run's folder"),
        (["sim", "{seed}"], {"files": {"/input.txt": ""}}, "outside the run's folder"),
        (["sim", "{seed}"], {"time_limit": 0}, "time_limit"),
        (["sim", "{seed}"], {"skip_steps": -1}, "skip_steps"),
    ],
)
def test_bad_settings_are_refused(command, options, message):
    with pytest.raises(ValueError, match=message):
        ExternalModel(command, **options)


@pytest.mark.parametrize("params", [{}, {"mu": 1.0, "sigma": 1.0}, {"mu": 1.0, "seed": 1}])
def test_no_parameter_is_ignored_or_missing(params):
    with pytest.raises(TypeError, match=r"placeholders for \['mu'\]"):
        run(NOISE_MODEL, **params)


def test_estimate_records_the_error_output_and_carries_on():
    data = np.random.default_rng(0).normal(5, 1, 400)
    fit = abmest.estimate(
        NOISE_MODEL,
        data,
        {"mu": (0, 10)},
        objective=abmest.objectives.MomentDistance([np.mean]),
        optimizer=abmest.optimizers.GridSearch(),
        replications=1,
        max_evaluations=11,
        workers=1,
        progress=False,
    )
    assert fit.params["mu"] == pytest.approx(5, abs=0.51)
    assert "mu is too large for this program" in fit.history.to_csv()


def test_a_name_need_not_be_a_word_and_other_braces_are_left_alone():
    code = "import sys; print(sys.argv[1]); print(int(sys.argv[2:4] == ['{' + 'on?}'] * 2))"
    model = program(code, "{%wrap?}", "{on?}", "{on?}")
    assert run(model, **{"%wrap?": 7}).tolist() == [7, 1]


def test_an_error_that_netlogo_only_prints_fails_the_run():
    code = "import sys; print('Run #1, RUNTIME ERROR: Division by zero.', file=sys.stderr)"
    with pytest.raises(RuntimeError, match="reported 'RUNTIME ERROR: Division by zero.'"):
        run(program(f"{code}; print(1); print(2)"))
