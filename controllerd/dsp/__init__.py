"""Signal processing: SciPy designs the filters, compiled kernels run them."""
