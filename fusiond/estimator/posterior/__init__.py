"""The posterior of N transmitters under the whole of `fusiond.model`, as samples.

`links` states the problem, and `likelihood` is its density. `modes` asks the least-squares search
where to begin, `sampler` draws from there and gives the evidence, and `counting` does so for each
N. `summary` turns samples into a place and a region.
"""
