"""A person's noise: scaling, covariance and failing electrodes."""
