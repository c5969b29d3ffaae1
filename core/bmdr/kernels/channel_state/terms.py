"""What is known of a column's distortion for the whole band, as places along an axis."""

GAIN_ALONE, GAIN_SHARED, LEVEL_ALONE, LEVEL_SHARED, ALIGNED, DRIFT = range(6)
"""A column's terms: the factors on the power of its two biases; their mean power on an antenna; and
as shares of its own power, the error in its own direction, and the least in any direction."""
BIAS_EXCESS, ALIGNED_EXCESS = 6, 7
"""How unsure the powers are of its bias, and of the error in its own direction: the share by which
they are exceeded one time in twenty."""
EXCESS_DEVIATIONS = 1.645
FADE = 8
"""The standard deviation of its power on a code block's symbols, over that in mid-slot."""
NOISE_EXCESS = 9
"""As the other excesses, for the noise of its estimate, of which a narrow grant has few values."""
TERMS = 10
