"""Small Hermitian matrices, 16 at a time, in either precision."""

from bmdr.kernels.simd import Lanes, Rows, maximum, splat, sqrt, step


@step
def entry(m: Rows, size: int, row: int, column: int) -> tuple[Lanes, Lanes]:
    return m[2 * (row * size + column)], m[2 * (row * size + column) + 1]


@step
def put(m: Rows, size: int, row: int, column: int, real: Lanes, imag: Lanes) -> None:
    m[2 * (row * size + column)] = real
    m[2 * (row * size + column) + 1] = imag


@step
def mirror(m: Rows, size: int) -> None:
    """Make the upper triangle match the lower."""
    for row in range(size):
        for column in range(row):
            real, imag = entry(m, size, row, column)
            put(m, size, column, row, real, 0 - imag)


@step
def cholesky(m: Rows, loading: Rows, size: int, out: Rows) -> None:
    """Factor the lower triangle of ``m + diag(loading)``; ``out`` may be ``m``.

    Each diagonal entry of ``out`` holds the factor's entry as its real part, and the reciprocal
    as its imaginary part. A pivot that is not positive becomes tiny, or in float32 0.
    """
    for column in range(size):
        pivot = m[2 * (column * size + column)] + loading[column]
        for k in range(column):
            real, imag = entry(out, size, column, k)
            pivot = pivot - real * real - imag * imag
        root = sqrt(maximum(pivot, 1e-300))
        inverse = 1 / root
        put(out, size, column, column, root, inverse)
        for row in range(column + 1, size):
            real, imag = entry(m, size, row, column)
            for k in range(column):
                a, b = entry(out, size, row, k)
                c, d = entry(out, size, column, k)
                real = real - a * c - b * d
                imag = imag - b * c + a * d
            put(out, size, row, column, real * inverse, imag * inverse)


@step
def invert_factor(factor: Rows, size: int, out: Rows) -> None:
    """The lower-triangular inverse of a factor from :func:`cholesky`."""
    zero = splat(0, out)
    for row in range(size):
        inverse = entry(factor, size, row, row)[1]
        put(out, size, row, row, inverse, zero)
        for column in range(row):
            real, imag = zero, zero
            for k in range(column, row):
                a, b = entry(factor, size, row, k)
                c, d = entry(out, size, k, column)
                real = real - a * c + b * d
                imag = imag - a * d - b * c
            put(out, size, row, column, real * inverse, imag * inverse)


@step
def inverse_entry(inverted: Rows, size: int, row: int, column: int) -> tuple[Lanes, Lanes]:
    """One entry of the matrix's inverse, from :func:`invert_factor`."""
    real, imag = splat(0, inverted), splat(0, inverted)
    for k in range(max(row, column), size):
        a, b = entry(inverted, size, k, row)
        c, d = entry(inverted, size, k, column)
        real = real + a * c + b * d
        imag = imag + a * d - b * c
    return real, imag
