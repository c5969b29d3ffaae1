"""The compiled hot path. Every kernel puts 16 resource elements (REs) in the SIMD lanes.

A complex matrix is stored as vectors ``m[2 * (row * size + column)]`` (real part) and the next
one (imaginary part). Whatever can cancel is in float64, so that strong, nearly parallel users
lose no accuracy, unless the kernel checks that the channel is well conditioned.
"""
