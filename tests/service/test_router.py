from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from fusiond.service.broker.router import Router


def paths(*levels):
    return st.lists(st.sampled_from(levels), min_size=1, max_size=3).map("/".join)


FILTERS = paths("a", "b", "+", "", "$SYS") | paths("a", "+").map("{}/#".format)


@given(st.lists(FILTERS.filter(bool), max_size=6), paths("a", "b", "", "$SYS").filter(bool))
def test_a_message_reaches_just_the_filters_that_match_it(filters, topic):
    router = Router(zip(filters, range(len(filters)), strict=True))
    expected = [n for n, each in enumerate(filters) if topic_matches_sub(each, topic)]
    assert sorted(router.handlers(topic)) == sorted(router.handlers(topic)) == expected
