"""Fixed bars, on more sites than the scoreboard's quick cut has of these scenes."""

from benchmarks.scoreboard import simulated
from benchmarks.scoreboard.cases import Case, Options
from benchmarks.scoreboard.running import run
from benchmarks.scoreboard.simulated.tracks import count_ids
from benchmarks.scoreboard.simulated.trials import trial
from sensor_sim.scenes.summed import taking_turns

CASES = {case.name: case for case in simulated.CASES}


def rows(name, times, cold=False):
    return run(CASES[name], Options(quick=True, times=times, cold=cold))


def test_radios_that_take_turns_on_the_edges_of_windows_keep_their_own_ids():
    def trials(_):
        for seed in range(5000, 5008):
            scenario = taking_turns(seed, 300)
            for radio in scenario["areas"]["field"]["transmitters"].values():
                radio["schedule"] = [[round(a), round(b)] for a, b in radio["schedule"]]
            yield trial(scenario, seed, 300, extras=count_ids)

    row = run(Case("turns", "", trials), Options())["turns"]
    assert row["count_right"] > 0.95
    assert row["own_id"] > 0.9
    assert row["ids_given"] < 4


def test_unrelated_snapshots_are_not_mistaken_for_each_other():
    tracked, cold = (rows("snapshots", 2, cold)["snapshots"] for cold in (False, True))
    assert tracked["count_right"] > cold["count_right"] - 0.08
    assert tracked["median_m"] < 1.2 * cold["median_m"]


def test_two_that_cross_mostly_keep_their_ids():
    assert rows("crossing", 6)["crossing"]["ids_kept"] >= 0.75


def test_a_quiet_band_is_quiet_and_a_real_transmitter_is_still_found():
    found = rows("quiet-band", 4)
    assert found["quiet-band/empty"]["phantom_ok"] < 0.02
    assert found["quiet-band/empty"]["count_right"] > 0.9
    assert found["quiet-band/one"]["count_right"] > 0.8


def test_four_masts_of_four_sectors_place_names_and_summed_power():
    found = rows("sectors", 3)
    for row in found["sectors/named"], found["sectors/one"]:
        assert row["median_m"] < row["baseline_m"] / 2
        assert row["coverage"] >= 0.9
    assert found["sectors/one"]["count_right"] >= 0.75


def test_a_node_that_is_always_too_loud_is_named_among_few_and_among_many():
    found = rows("loud-node", 4)
    assert min(row["named"] for row in found.values() if "named" in row) >= 0.5
    assert max(row["blamed"] for row in found.values()) <= 0.02


def test_sweeps_that_end_at_different_moments_leave_one_row_for_each_transmission():
    row = rows("channels", 4)["channels"]
    assert min(row["logged"], row["own_id"]) > 0.9
    assert row["further_rows"] < 0.3


def test_a_weak_newcomer_is_found_beside_two_that_never_stop():
    assert rows("newcomer", 1)["newcomer"]["seen"] >= 0.7


def test_the_stated_probabilities_beat_a_blind_guess():
    assert rows("counts/town", 2)["counts/town"]["log_loss"] < 1.11
