"""The estimator in the scenarios of Zandi and Mathar's paper, and beyond them."""
