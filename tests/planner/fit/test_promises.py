"""Fitted plans keep their promises on logs that they have not seen. The benchmarks run the same at full size."""

import pytest

from benchmarks import generated_logs, real_data


@pytest.mark.parametrize(("fault_logs", "false_alarms", "median"), [(True, 1, 20), (False, 2, 45)])
def test_tennessee_eastman_on_four_readings_a_tick(data, fault_logs, false_alarms, median):
    case = real_data.plant(data, fault_logs=fault_logs)
    plan = real_data.plan_for(case)
    score = real_data.score_plan(plan, case.trials)
    assert plan.to_json()["cost"] <= 4
    assert score.false_alarms <= false_alarms
    assert score.detected == len(score.delays) >= 9
    assert score.median <= median


@pytest.mark.parametrize("calibrated", [False, True])
def test_an_empty_office_is_quiet_and_arrivals_are_noticed(data, calibrated):
    case = real_data.office(data)
    score = real_data.score_plan(real_data.plan_for(case, calibrated=calibrated), case.trials)
    assert score.false_alarms == 0
    assert max(score.delays) <= 10


@pytest.mark.parametrize("name", generated_logs.NOISES)
def test_slow_and_spiky_sensors_alarm_about_as_often_as_asked(name):
    assert 1000 <= generated_logs.false_alarm_ticks(generated_logs.NOISES[name], seed=0, fresh=400_000) <= 10_000


def test_a_short_drifting_log_gives_a_plan_that_is_quiet_but_not_deaf():
    quiet, found = zip(*map(generated_logs.short_log_run, range(4)), strict=True)
    assert sum(quiet) >= 3
    assert all(found)
