"""The average over normal mixture priors that gives `Auto` and `NPMLE` their posteriors.

A fit runs through the modules in this order. `frame` standardises and bins the data. `search`
chooses which structures (`shape`) to try, and `candidate` finds the posterior mode of each one's
`parameters`. `averaging` weights the best by importance sampling.

The others are for special cases: `computed_se` (an se that was computed from the estimates) and
`separated` (many clusters).
"""
