"""What a fit has beyond a minimum: its Jacobian, its covariance and scipy's result."""
