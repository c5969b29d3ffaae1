#include "radio.h"

#include <stddef.h>

static uint32_t random_below(uint32_t limit) {
  static uint32_t state = 1;
  state = state * 1664525U + 1013904223U;
  return (state >> 16) % limit;
}

void sound(sounding users[USERS]) {
  static const uint16_t header[] = {ANTENNAS, 1, GROUP_PRBS, GROUPS};
  for (sounding* user = users; user < users + USERS; ++user) {
    user->snr_code = (uint8_t)(2 * (64 + 5) + random_below(30)); /* 5 to 20 dB. */
    uint8_t* next = user->report;
    *next++ = 1;
    for (size_t field = 0; field < 4; ++field) { /* Big-endian, as OAI's is. */
      *next++ = (uint8_t)(header[field] >> 8);
      *next++ = (uint8_t)header[field];
    }
    while (next < user->report + sizeof user->report) *next++ = (uint8_t)random_below(256);
  }
}
