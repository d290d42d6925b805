"""A plugin that hides BLAS from threadpoolctl, as Apple's Accelerate is: -p tests.hidden_blas."""

import threadpoolctl

for name in "OpenBLAS", "MKL", "BLIS", "FlexiBLAS":
    getattr(threadpoolctl, f"{name}Controller").filename_prefixes = ("hidden",)
