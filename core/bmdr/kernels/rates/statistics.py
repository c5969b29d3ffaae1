"""What link adaptation needs to know of a stream's LLRs, as places along an axis.

With L the LLR of a bit, positive when it is right, the bit metric at scale s is
m(s) = 1 - log2(1 + exp(-s L)). Each statistic is a mean, so it averages over REs and streams, and
none is clamped.

``RATE``
    E m(1): the BMDR before its clamp at 0.
``HALF_RATE``, ``QUARTER_RATE``
    E m(1/2) and E m(1/4). They exceed the rate where the LLRs are overconfident.
``TAIL``
    E sigmoid(-L - 12): the share of LLRs that are wrong with confidence.
``DISPERSION``
    The variance of a symbol's mean m(1). With ``dmrs_error`` it is 16 times the variance of the
    mean over 16 symbols that share one channel estimate, as those of a slot do.
``PREDICTION_ERROR``
    The model's own root-mean-square error in the greatest of the three rates. Monte Carlo measures
    only the others.
"""

RATE, HALF_RATE, QUARTER_RATE, TAIL, DISPERSION, PREDICTION_ERROR = range(6)
MEASURED = 5
STATISTICS = 6

TAIL_LLR = 12.0

LOG2_SNR_START = -16.0
STEPS_PER_OCTAVE = 8
"""The grid of SNRs on which the statistics of the AWGN channel are tabulated."""
