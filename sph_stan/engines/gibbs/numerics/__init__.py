"""Array routines in the form that kernels can call."""
