"""The engine for a normal prior, and for normal effects under any prior.

`layout` turns data into observations with a design, and `linear` solves their Gaussian model.
`variances` finds the peak of its `hyperparameters`, and integrates over them. Whatever is not
Gaussian is a site in `propagation`, which `fitting` runs. The models call `fits` and `slopes`.

Without terms the same model has quicker forms: `marginal` for normal errors, and `pooled` for
others. `independent` integrates either over tau, and `fits` chooses among them all.
"""
