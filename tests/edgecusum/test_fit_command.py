"""`edgecusum fit`, as a user runs it."""

import json
import tomllib

import numpy as np
import pytest


def write_log(path, flow, state=None, seconds=2):
    rng = np.random.default_rng(len(path.name))
    lines = ["time,Flow [L/min],current,serial" + (",state" if state else "")]
    for row, mean in enumerate(flow):
        cells = [1_700_000_000 + seconds * row, f"{rng.normal(mean, 0.5):.2f}", f"{rng.normal(1.3, 0.08):.3f}", 4711]
        lines.append(",".join(map(str, cells + ([state[row]] if state else []))))
    path.write_text("\n".join(lines) + "\n")
    return path


def test_normal_and_fault_logs_become_a_problem_with_the_logs_period_and_units(cli, tmp_path):
    normal = write_log(tmp_path / "normal.csv", [32] * 300 + [np.nan] * 20 + [32] * 300)
    normal.write_text(normal.read_text().replace("nan", "-1"))
    leak, output = write_log(tmp_path / "leak.csv", [30] * 100), tmp_path / "pump.toml"
    flags = ["--missing", "-1", "--budget", "0.5", "--false-alarm-every", "30 days", "--json"]
    result = cli("fit", "--normal", normal, "--fault", f"leak={leak}", "-o", output, *flags)
    report, file = json.loads(result.stdout), tomllib.loads(output.read_text())
    assert (report["sensors"], report["faults"], list(report["left_out"])) == (
        ["Flow", "current"],
        ["leak"],
        ["serial"],
    )
    assert (file["period"], file["false_alarm_every"], file["budget"]) == ("2 s", "30 days", 0.5)
    assert file["sensors"]["Flow"]["unit"] == "L/min"
    assert file["normal"]["Flow"] == pytest.approx({"mean": 32, "std": 0.55}, abs=0.07)
    assert file["faults"] == {"leak": {"Flow": {"mean": pytest.approx(30, abs=0.15)}}}


def test_a_labelled_log_names_its_faults_and_the_summary_explains_each_column(cli, tmp_path):
    log = write_log(tmp_path / "log.csv", [32] * 400 + [30] * 100, ["ok"] * 400 + ["leak"] * 100)
    result = cli("fit", log, "--label", "state", "--sensors", "flow,serial", "-o", tmp_path / "pump.toml")
    assert "1 sensor, 1 fault" in result.stdout
    assert "serial: left out: constant at 4711" in result.stdout
    assert list(tomllib.loads((tmp_path / "pump.toml").read_text())["faults"]) == ["leak"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "no normal log"),
        (["--normal", "log.csv", "--fault", "log.csv"], "as in leak=leak.csv"),
        (["--normal", "log.csv", "--fault", "same=log.csv"], "no fault can be told from normal"),
        (["--normal", "absent.csv"], "absent.csv"),
        (["--normal", "log.csv", "-o", "log.csv"], "is also an input"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(cli, tmp_path, flags, message):
    write_log(tmp_path / "log.csv", [32] * 100)
    result = cli("fit", "-o", "pump.toml", *flags, cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert message in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]
