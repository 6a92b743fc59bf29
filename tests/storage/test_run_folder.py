import errno
import fcntl
import itertools
import json
import os
import resource
import shutil
import signal
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from comorbid import cli
from comorbid.errors import InputError
from comorbid.example import write_example
from comorbid.inference.chain import Chain
from comorbid.report import fit_report
from comorbid.report.results import draft_results
from comorbid.storage import atomic, checkpoints
from comorbid.storage.run_folder import RunFolder
from tests.planted_fit import planted_fit

OLD, NEW = planted_fit(seed=1), planted_fit(seed=2)
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture(autouse=True)
def quick_report(monkeypatch):
    """Drawing is tested elsewhere. Each result gets one figure that the other lacks."""

    def report(survey, profiles, features, figure_folder):
        figure_folder.mkdir()
        (figure_folder / f"profiles_{profiles.fit.settings.seed}.png").write_text("picture")
        return f"report of {survey.source.sha256}"

    monkeypatch.setattr(fit_report, "fit_report", report)


def opened(folder, case=OLD, overwrite=False, input_path="elsewhere.csv"):
    survey, fit = case
    return RunFolder(folder, survey, fit.settings, input_path=input_path, overwrite=overwrite)


def publish(folder, case=OLD, **options):
    with opened(folder, case, **options) as run:
        run.publish(lambda draft: draft_results(draft, *case))
    return contents(folder)


def contents(folder, hidden=True):
    files = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*") if p.is_file()}
    return {name: p.read_bytes() for name, p in files.items() if hidden or name[0] != "."}


def in_child(work):
    """Run `work` in a copy of this process. Its exit code, or minus the signal that killed it."""
    if (child := os.fork()) == 0:
        try:
            work()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def die_at_step(step):
    """Kill this process just before its numbered move or deletion of a file."""
    steps = itertools.count()
    for name in ("replace", "rename", "unlink", "rmdir"):

        def failing(*arguments, real=getattr(os, name), **options):  # noqa: B008
            if next(steps) == step:
                die()
            return real(*arguments, **options)

        setattr(os, name, failing)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def test_a_finished_result_is_recognised_and_nothing_else_is_left(tmp_path):
    with opened(tmp_path / "a b" / "out") as run:
        assert not run.finished
        run.monitors()[0].finish(Chain([], {}))
        run.publish(lambda draft: draft_results(draft, *OLD))
    assert not list(tmp_path.rglob(".*"))
    with opened(tmp_path / "a b" / "out") as run:
        assert run.finished


def test_a_result_with_a_file_missing_is_made_again(tmp_path):
    whole = publish(tmp_path)
    (tmp_path / "people.csv").unlink()
    with opened(tmp_path) as run:
        assert not run.finished
    assert publish(tmp_path) == whole


@pytest.mark.parametrize(
    "change",
    [
        {"ids": OLD[0].ids[::-1]},
        {"weights": np.ones(200)},
        {"coding": {"missing": ["9"]}},
        {"answers": replace(OLD[0].answers, codes=OLD[0].answers.codes[::-1])},
        None,
    ],
)
def test_a_different_result_is_not_replaced_unasked(tmp_path, change):
    before = publish(tmp_path)
    other = (replace(OLD[0], **change), OLD[1]) if change else (OLD[0], NEW[1])
    with pytest.raises(InputError, match="other data, options or settings.*--overwrite"):
        publish(tmp_path, other)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("name", ["features.csv", "run.json"])
def test_a_file_that_the_user_made_or_edited_is_not_replaced_unasked(tmp_path, finished, name):
    if finished:
        publish(tmp_path)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        publish(tmp_path)
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(("name", "is_in_the_way"), [("profiles_1", True), ("mine", False)])
def test_a_users_figure_stops_a_fit_only_if_it_would_be_replaced(tmp_path, name, is_in_the_way):
    (path := tmp_path / "figures" / f"{name}.png").parent.mkdir()
    path.write_text("mine")
    with pytest.raises(InputError, match="--overwrite") if is_in_the_way else nullcontext():
        publish(tmp_path)
    assert path.read_text() == "mine"


def test_a_finished_result_keeps_no_checkpoint_of_any_run(tmp_path):
    whole = publish(tmp_path)
    with opened(tmp_path, NEW, overwrite=True) as run:
        run.monitors()[0].finish(Chain([], {}))
    with opened(tmp_path) as run:
        assert run.finished
    assert contents(tmp_path) == whole


def test_overwriting_removes_stale_files_and_keeps_the_users(tmp_path):
    out, mine = tmp_path / "out", {"notes.txt": b"1", "figures/mine.png": b"2"}
    publish(out)
    for name, text in mine.items():
        (out / name).write_bytes(text)
    record = json.loads((out / "run.json").read_text())
    record["files"] |= dict.fromkeys(mine, "")
    (out / "run.json").write_text(json.dumps(record))
    assert publish(out, NEW, overwrite=True) == publish(tmp_path / "fresh", NEW) | mine


@pytest.mark.parametrize("given", ["out/people.csv", "link.csv"])
def test_the_input_is_never_replaced(tmp_path, given):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/people.csv").write_text("the survey")
    (tmp_path / "link.csv").symlink_to(tmp_path / "out/people.csv")
    with pytest.raises(InputError, match="people.csv is the input table"):
        publish(tmp_path / "out", overwrite=True, input_path=tmp_path / given)
    assert contents(tmp_path / "out") == {"people.csv": b"the survey"}


def test_checkpoints_belong_to_one_chain_of_one_run_and_outlive_it(tmp_path):
    with opened(tmp_path) as run:
        run.monitors()[1].finish(Chain([], {}))
    with opened(tmp_path, NEW) as run:
        assert [monitor.result() for monitor in run.monitors()] == [None, None]
        run.monitors()[1].finish(Chain([], {}))
    with opened(tmp_path) as run:
        assert [monitor.result() for monitor in run.monitors()] == [None, Chain([], {})]


def test_a_second_run_is_refused_until_the_first_ends_or_dies(tmp_path):
    with opened(tmp_path):
        for _ in range(2):
            with pytest.raises(InputError, match="in use by another"):
                publish(tmp_path, NEW, overwrite=True)

    def killed_while_holding():
        with opened(tmp_path):
            die()

    assert in_child(killed_while_holding) == -signal.SIGKILL
    assert "run.json" in publish(tmp_path)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, capsys, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    assert "run.json" in publish(tmp_path)
    assert "can't be locked" in capsys.readouterr().err
    assert not list(tmp_path.rglob(".*"))


def hold_open(monkeypatch, path, times=np.inf):
    """As Windows treats a file that Excel has open: it can be neither moved nor replaced."""
    real, refusals = os.replace, itertools.count()

    def refusing(source, target):
        if path in (Path(source), Path(target)) and next(refusals) < times:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        real(source, target)

    monkeypatch.setattr(atomic, "SECONDS_TO_RETRY", (0, 0))
    monkeypatch.setattr(os, "replace", refusing)


def test_a_file_open_in_excel_costs_neither_result(tmp_path, monkeypatch):
    before = publish(tmp_path)
    with opened(tmp_path, NEW, overwrite=True) as run, monkeypatch.context() as patch:
        run.monitors()[0].finish(Chain([], {}))
        hold_open(patch, tmp_path / "features.csv")
        with pytest.raises(InputError, match="features.csv.*Excel.*Close it.*chains are kept"):
            run.publish(lambda draft: draft_results(draft, *NEW))
    assert contents(tmp_path, hidden=False) == before
    with opened(tmp_path, NEW, overwrite=True) as run:
        assert run.monitors()[0].result() == Chain([], {})


def test_a_file_held_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    before = publish(tmp_path)
    hold_open(monkeypatch, tmp_path / "features.csv", times=2)
    assert publish(tmp_path, NEW, overwrite=True)["run.json"] != before["run.json"]


def test_a_single_file_open_in_excel_gets_the_same_advice(tmp_path, monkeypatch):
    (tmp_path / "scores.csv").write_text("old")
    hold_open(monkeypatch, tmp_path / "scores.csv")
    with pytest.raises(InputError, match="scores.csv.*Excel.*Close it"):
        atomic.write_text(tmp_path / "scores.csv", "new")
    assert contents(tmp_path) == {"scores.csv": b"old"}


def test_an_unwritable_folder_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="a file stands where a folder is needed"):
        opened(tmp_path / "file" / "out").__enter__()

    def as_ordinary_user():
        os.chdir(tmp_path)
        if os.geteuid() == 0:
            os.setuid(65534)
        with pytest.raises(InputError, match="can't be written: permission denied"):
            opened(Path("out")).__enter__()

    tmp_path.chmod(0o755)
    (tmp_path / "out").mkdir(mode=0o555)
    assert in_child(as_ordinary_user) == 0


@pytest.mark.parametrize("room", [0, 3000])
def test_a_full_disk_is_explained_and_the_earlier_result_stays(tmp_path, room):
    before = publish(tmp_path)

    def with_little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        with pytest.raises(InputError, match=f"^{tmp_path} can't be written: the disk is full"):
            publish(tmp_path, NEW, overwrite=True)

    assert in_child(with_little_room) == 0
    assert contents(tmp_path) == before


def test_a_kill_at_any_step_of_publishing_never_mixes_two_results(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda file: None)  # slow, and only a power cut needs it
    old, new = publish(tmp_path / "old"), publish(tmp_path / "new", NEW)
    outcomes = []
    for step in itertools.count():
        out = shutil.copytree(tmp_path / "old", tmp_path / str(step))

        def killed(work, step):
            return in_child(lambda: (die_at_step(step), work()))

        def recover(out=out):
            with opened(out, overwrite=True):
                pass

        if killed(lambda out=out: publish(out, NEW, overwrite=True), step) == 0:
            break
        for _ in range(2):  # and once more, in the middle of recovering
            seen = contents(out, hidden=False)
            assert seen.items() <= old.items() or seen.items() <= new.items()
            assert seen in (old, new) or "run.json" not in seen
            killed(recover, step % 11)
        recover()
        outcomes.append([old, new].index(contents(out)))
    assert outcomes == sorted(outcomes)
    assert outcomes.count(0) > len(old) + len(new)
    assert 1 in outcomes


def test_an_interruption_while_files_move_puts_the_earlier_result_back(tmp_path, monkeypatch):
    before, real = publish(tmp_path), os.replace

    def interrupted(source, target):
        if Path(target) == tmp_path / "people.csv":
            monkeypatch.setattr(os, "replace", real)
            raise KeyboardInterrupt
        real(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, NEW, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("method", ["exact", "laplace", "variational"])
def test_a_killed_command_resumes_to_the_same_bytes(tmp_path, monkeypatch, capsys, method):
    def fit(out):
        flags = f"--id id --method {method} --iterations 12 --chains 2 --jobs 1".split()
        assert cli.main(["fit", str(tmp_path / "survey.csv"), "--out", str(out), *flags]) == 0
        return contents(out)

    def write_until_killed(path, kind, header, arrays, write=checkpoints.write_archive):
        write(path, kind, header, arrays)
        if path.name.endswith("chain-2.npz") and header["done"] >= 2:
            die()

    def killed_fit():
        monkeypatch.setattr(checkpoints, "SECONDS_APART", 0)
        monkeypatch.setattr(checkpoints, "WORK_PER_SAVE", 0)
        monkeypatch.setattr(checkpoints, "write_archive", write_until_killed)
        fit(tmp_path / "broken")

    write_example(tmp_path / "survey.csv")
    unbroken = fit(tmp_path / "unbroken")
    assert in_child(killed_fit) == -signal.SIGKILL
    assert not contents(tmp_path / "broken", hidden=False)
    assert fit(tmp_path / "broken") == unbroken
    said = capsys.readouterr().err
    assert "chain-1.npz: this chain had finished" in said
    assert "chain-2.npz, after iteration" in said
