/* Stands in for the physical layer: it makes up the users' FAPI sounding reports. */
#ifndef RADIO_H
#define RADIO_H

#include <stdint.h>

enum { USERS = 6, ANTENNAS = 4, PRBS = 48, GROUP_PRBS = 4, GROUPS = PRBS / GROUP_PRBS };

/* One port, with samples of 16 bits. */
typedef struct sounding {
  uint8_t snr_code;
  uint8_t report[9 + ANTENNAS * GROUPS * 4];
} sounding;

void sound(sounding users[USERS]);

#endif
