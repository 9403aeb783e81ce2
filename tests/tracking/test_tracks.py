from fusiond.tracking.follow.tracks import Ids, Tracks
from fusiond.tracking.locate.fix import Fix

SPAN_M = 2800.0


def follow(scenes, deviation_m=30.0):
    """The ids of each scene's places, in their order. All are of one signature, which moves."""
    tracks, ids, found = Tracks(), Ids(), []
    for places in scenes:
        fixes = [Fix(x, y, 28.0, deviation_m**2, 0.0, deviation_m**2) for x, y in places]
        tracks.update({1: fixes}, on=[1], moves={1: True}, span_m=SPAN_M, ids=ids)
        by_place = {(each.fix.x_m, each.fix.y_m): each.id for each in tracks.listed((), ids)}
        found.append([by_place[place] for place in places])
    return found


def test_ids_follow_places_and_not_their_order():
    assert follow([[(0, 0), (500, 0)], [(510, 5), (8, -4)]]) == [["t1", "t2"], ["t2", "t1"]]


def test_a_transmitter_that_is_missed_for_a_window_keeps_its_id():
    both = [(0, 0), (900, 0)]
    assert follow([both, both, [(0, 0)], both])[2:] == [["t1"], ["t1", "t2"]]


def test_an_id_that_has_left_is_never_given_again():
    assert follow([[(0, 0)]] * 5 + [[]] * 20 + [[(0, 0)]])[-1] == ["t2"]


def test_a_far_place_is_another_transmitter():
    assert follow([[(0, 0)]] * 5 + [[(1200, 0)]])[-1] == ["t2"]


def test_ids_go_straight_on_through_a_crossing():
    scenes = [[(20 * t, 3), (-20 * t, -3)] for t in range(-20, 21)]
    assert follow(scenes)[-1] == ["t1", "t2"]


def test_ids_go_straight_on_through_a_crossing_that_is_seen_as_one_transmitter():
    scenes = [[(10 * t, 3), (-10 * t, -3)] if abs(t) > 15 else [(0, 0)] for t in range(-50, 51)]
    assert follow(scenes)[-1] == ["t1", "t2"]


def test_an_ellipse_survives_the_way_through_a_report():
    fix = Fix(1.0, 2.0, 3.0, 400.0, -150.0, 100.0)
    back = Fix.from_transmitter(fix.as_transmitter("t1", zone=None))
    assert [round(each, 6) for each in (back.xx_m2, back.xy_m2, back.yy_m2)] == [400, -150, 100]
