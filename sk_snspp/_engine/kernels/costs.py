"""What the machine takes for each basic operation, in nanoseconds on one core.

They decide between ways to the same result, and how many threads to use, so a factor of two or
three does little harm, and only the ratios among those of the stochastic loop count. They are
constants, since measuring them in a fit would make its rounding vary from run to run. `python -m
benchmarks.costs` compares them with the machine at hand.
"""

# A product with X, per stored entry: dense and in cache, dense and beyond it, and sparse.
DENSE_ENTRY, UNCACHED_ENTRY, SPARSE_ENTRY = 0.12, 0.3, 0.5
# The bytes that the cache holds; the one figure here that is not a time.
CACHE_BYTES = 2e7
# What such a product takes per row or column, beside its entries.
LINE = 5.0
# Copying an entry: out of X into a batch, and out of a batch into a tile for BLAS.
COPY, TILE_COPY = 1.2, 0.35
# A Gram matrix: per multiplication and addition in BLAS, and per pair of a sparse row's entries.
MULTIPLY_ADD, SPARSE_PAIR = 0.035, 1.2
# Sorting a sparse entry from its column into its row.
SORT = 6.0

# Per prediction: the loss with two derivatives, and a plain loop over numbers of another core.
LOSS, ROW_PASS = 3.0, 1.0
# The vector updates of a Newton or conjugate gradient iteration, per coefficient.
COEFFICIENT = 8.0
# A Cholesky factor of order n, and a solve with it: the coefficients of 1, n, n^2 and n^3.
CHOLESKY, CHOLESKY_SOLVE = (300.0, 0.0, 1.5, 1 / 120), (0.0, 10.0, 0.2, 0.0)

# The stochastic gradient loop: per entry, per drawn row, and per coefficient of a full prox.
LOOP_ENTRY, LOOP_ROW, LOOP_PROX = 1.0, 20.0, 10.0

# The least work that repays handing it to a thread: in compiled code, and through the GIL.
HANDOVER, PYTHON_HANDOVER = 8e3, 1.2e5
# The work that repays starting the threads.
THREAD_START = 1.5e6
# Adding a number that another thread has summed.
MERGE = 2.0
# The work between two looks at the clock: short for a user, and long beside taking the GIL.
CHECK_INTERVAL = 1e7
