/* Stands in for the physical layer and the phones, so that the example needs neither. */
#ifndef RADIO_H
#define RADIO_H

#include <stdbool.h>
#include <stdint.h>

enum { USERS = 6, ANTENNAS = 4, PORTS = 2, BAND = 48, GROUP_PRBS = 2, GROUPS = BAND / GROUP_PRBS };
enum { COMB = 2, SRS_OFFSET_DB = -3 };

/* What Aerial reports of one user's SRS, and what its phone says of itself. */
typedef struct srs_indication {
  uint8_t matrix[9 + PORTS * ANTENNAS * GROUPS * 4];
  uint8_t snr_code;
  double headroom_prbs; /* From its power headroom report: M x 10^(PH / 10). */
} srs_indication;

/* The fields of a DCI, and the size of the block that they mean. */
typedef struct grant {
  uint32_t user, first_prb, prbs, rank, dmrs_ports, rv, tb_size;
  int32_t tpmi, mcs;
  bool is_new;
} grant;

/* Moves the channels on by one slot. */
void radio_advance(void);
void radio_sound(srs_indication users[USERS]);
/* The CRC result. */
bool radio_receive(const grant* sent);

#endif
