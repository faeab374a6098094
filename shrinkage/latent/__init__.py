"""Mixed models: units that share group effects, slopes fitted to rows, or correlated errors.

`linear` has the Gaussian model, `effects` the posterior of its shared terms and `variances` the
inference on its variance components. Other likelihoods and priors are reduced to that model by
expectation propagation (`sites`, `propagation`), in `fitting`. The models call `fits` and `slopes`.
"""
