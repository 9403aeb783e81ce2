"""Splits a survey by place, so that what is held out lies away from what is learned from."""

import numpy as np

from fusiond.arrays import Indices
from fusiond.calibration.survey import Survey, groups

_FOLDS = 5
_BLOCK_SPOTS = 7  # a block's side: a tenth of the site's scale


def block_m(survey: Survey) -> float:
    return _BLOCK_SPOTS * survey.spot_m


def visit_folds(survey: Survey) -> Indices:
    """Each visit's fold, numbered from 0 without gaps. There may be only one."""
    blocks = survey.emission_spots(block_m(survey))
    # Of several transmitters the least often seen decides: a walker, rather than a beacon.
    commonest_first = np.argsort(-np.bincount(blocks)[blocks], kind="stable")
    visit_blocks = np.full(len(survey.visits), blocks[0])
    visit_blocks[survey.emission_visits[commonest_first]] = blocks[commonest_first]
    visit_blocks = groups(visit_blocks)
    shuffled: Indices = np.random.default_rng(0).permutation(visit_blocks.max() + 1)
    return shuffled[visit_blocks] % _FOLDS


def return_share(survey: Survey) -> float:
    """Of the transmissions, those from a place that was also used in an earlier session."""
    spots, sessions = survey.emission_spots(), survey.visit_sessions[survey.emission_visits]
    firsts = np.unique(spots, return_index=True)[1]
    return float(np.mean(sessions > sessions[firsts][spots]))
