#include "radio.h"

#include <complex.h>
#include <math.h>
#include <stddef.h>

enum { PATHS = 4, DATA_RES = 132 };
static const double PI = 3.141592653589793;
static const double KEPT = 0.9998;        /* A path's correlation from one slot to the next. */
static const double PATH_TURNS = 0.02;    /* From one PRB to the next, for each further path. */
static const double RECEIVER_LOSS = 0.55; /* Of the SNR, against capacity. */

static double complex paths[USERS][PORTS][ANTENNAS][PATHS];
static double soft_bits[USERS];

static double uniform(void) {
  static uint64_t state = 1;
  state = state * 6364136223846793005U + 1442695040888963407U;
  return ((double)(state >> 11U) + 0.5) / 9007199254740992.0;
}

static double complex gaussian(void) {
  const double size = sqrt(-log(uniform()));
  return size * cexp(2 * PI * I * uniform());
}

static double power_of(double complex value) { return creal(value * conj(value)); }
static double headroom_of(uint32_t user) { return 30.0 * (user + 1); }

/* At PUSCH's power on one port, for a noise variance of 1: 0 to 15 dB. */
static double complex channel(uint32_t user, uint32_t port, uint32_t antenna, double prb) {
  const double complex turn = cexp(-2 * PI * I * PATH_TURNS * prb);
  double complex sum = 0;
  for (int path = 0; path < PATHS; ++path) sum = sum * turn + paths[user][port][antenna][path];
  return sum * sqrt((1U << user) / (double)PATHS);
}

void radio_advance(void) {
  static double kept = 0;
  double complex* every = &paths[0][0][0][0];
  for (size_t i = 0; i < sizeof paths / sizeof *every; ++i) {
    every[i] = kept * every[i] + sqrt(1 - kept * kept) * gaussian();
  }
  kept = KEPT;
}

static uint8_t* put(uint8_t* next, long value) {
  next[0] = (uint8_t)value;
  next[1] = (uint8_t)((unsigned long)value >> 8U);
  return next + 2;
}

void radio_sound(srs_indication users[USERS]) {
  const double gain = COMB * pow(10, SRS_OFFSET_DB / 10.0), error = COMB / (12.0 * GROUP_PRBS);
  for (uint32_t user = 0; user < USERS; ++user) {
    uint8_t* next = users[user].matrix;
    double snr = 0;
    *next++ = 1;
    next = put(put(put(put(next, ANTENNAS), PORTS), GROUP_PRBS), GROUPS);
    for (uint32_t i = 0; i < PORTS * ANTENNAS * GROUPS; ++i) {
      const uint32_t port = i / (ANTENNAS * GROUPS), antenna = i / GROUPS % ANTENNAS;
      const double complex h = channel(user, port, antenna, (i % GROUPS + 0.5) * GROUP_PRBS);
      const double complex noisy = 1000 * (h * sqrt(gain) + gaussian() * sqrt(error));
      next = put(put(next, lround(creal(noisy))), lround(cimag(noisy)));
      snr += power_of(h) * gain / (PORTS * ANTENNAS * GROUPS);
    }
    users[user].snr_code = (uint8_t)lround(2 * (10 * log10(snr) + 64));
    users[user].headroom_prbs = headroom_of(user);
  }
}

/* Bits on one RE behind a zero-forcing receiver. A TPMI of rank 1 is the port that sends. */
static double capacity(const grant* sent, double prb) {
  const double scale = RECEIVER_LOSS * fmin(1, headroom_of(sent->user) / sent->prbs);
  double powers[PORTS] = {0, 0}, bits = 0;
  double complex overlap = 0;
  for (uint32_t antenna = 0; antenna < ANTENNAS; ++antenna) {
    const double complex a = channel(sent->user, 0, antenna, prb);
    const double complex b = channel(sent->user, 1, antenna, prb);
    powers[0] += power_of(a);
    powers[1] += power_of(b);
    overlap += conj(a) * b;
  }
  if (sent->rank == 1) return log2(1 + scale * powers[sent->tpmi]);
  for (int i = 0; i < PORTS; ++i)
    bits += log2(1 + scale * (powers[i] - power_of(overlap) / powers[1 - i]));
  return bits;
}

bool radio_receive(const grant* sent) {
  if (sent->is_new) soft_bits[sent->user] = 0;
  for (uint32_t prb = sent->first_prb; prb < sent->first_prb + sent->prbs; prb += 4) {
    soft_bits[sent->user] += 4 * DATA_RES * capacity(sent, prb + 2.0);
  }
  return soft_bits[sent->user] >= sent->tb_size;
}
