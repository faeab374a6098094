"""The normal prior theta ~ N(X beta, tau2), on which several models rest."""
