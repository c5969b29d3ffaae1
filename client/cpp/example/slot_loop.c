/* A scheduler's slot loop: slot_loop ADDRESS SECONDS [FILE]
 *
 * It asks for a group when a sounding arrives, and looks the answer up in every slot. It prints the
 * grants whenever their source changes, and records the soundings in FILE. */
#include <bmdr/client.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "radio.h"

enum { CELL = 1, SLOTS_A_SECOND = 2000, SLOTS_A_SOUNDING = 40, SECOND_NS = 1000000000 };
static const double MAX_AGE_S = 0.1;
static const uint32_t RNTIS[USERS] = {0x4601, 0x4602, 0x4603, 0x4604, 0x4605, 0x4606};

typedef struct grant {
  uint32_t rnti;
  int32_t mcs;
} grant;

static void ask(bmdr_client* client, const sounding users[USERS], uint64_t slot) {
  bmdr_fapi_report reports[USERS];
  for (int i = 0; i < USERS; ++i) {
    reports[i] = (bmdr_fapi_report){users[i].report, sizeof users[i].report, users[i].snr_code};
  }
  bmdr_question question;
  bmdr_question_init(&question, sizeof question);
  question.kind = BMDR_CHOOSE_GROUP;
  question.tag = slot;
  question.ids = (bmdr_uints){RNTIS, USERS};
  question.reports = reports;
  question.report_count = USERS;
  question.prbs = PRBS;
  question.detector = "lmmse";
  if (bmdr_submit(client, CELL, &question) != BMDR_OK) fprintf(stderr, "%s\n", bmdr_last_error());
}

static uint32_t follow_answer(const bmdr_answer* answer, grant* grants) {
  for (uint32_t i = 0; i < answer->user_count; ++i) {
    grants[i] = (grant){answer->users[i].id, answer->users[i].mcs};
  }
  return answer->user_count;
}

/* The users take turns, alone, with one MCS step for each dB of SNR. */
static uint32_t follow_own_rule(const sounding users[USERS], uint64_t slot, grant* grants) {
  const uint64_t user = slot % USERS;
  grants[0] = (grant){RNTIS[user], users[user].snr_code / 2 - 64};
  return 1;
}

static void print_slot(uint64_t slot, bmdr_freshness freshness, const bmdr_answer* answer,
                       const grant* grants, uint32_t count) {
  printf("slot %" PRIu64 ": ", slot);
  if (freshness == BMDR_FRESH) {
    printf("fresh, sounded in %" PRIu64 ":", answer->tag);
  } else {
    printf("%s, own rule:", freshness == BMDR_STALE ? "stale" : "missing");
  }
  for (uint32_t i = 0; i < count; ++i)
    printf(" %" PRIx32 "@%" PRId32, grants[i].rnti, grants[i].mcs);
  printf("\n");
  fflush(stdout);
}

static void wait_for_next_slot(struct timespec* start) {
  start->tv_nsec += SECOND_NS / SLOTS_A_SECOND;
  start->tv_sec += start->tv_nsec / SECOND_NS;
  start->tv_nsec %= SECOND_NS;
  clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, start, NULL);
}

static void run(bmdr_client* client, uint64_t slots, FILE* record) {
  sounding users[USERS];
  bmdr_answer answer;
  bmdr_answer_init(&answer, sizeof answer);
  bmdr_freshness shown = BMDR_MISSING;
  uint64_t shown_tag = 0;
  struct timespec start;
  clock_gettime(CLOCK_MONOTONIC, &start);

  for (uint64_t slot = 0; slot < slots; ++slot) {
    if (slot % SLOTS_A_SOUNDING == 0) {
      sound(users);
      ask(client, users, slot);
      if (record != NULL) fwrite(users, sizeof users, 1, record);
    }
    grant grants[BMDR_MAX_USERS];
    const bmdr_freshness freshness = bmdr_look_up(client, CELL, MAX_AGE_S, &answer);
    const uint32_t count = freshness == BMDR_FRESH ? follow_answer(&answer, grants)
                                                   : follow_own_rule(users, slot, grants);
    if (slot == 0 || freshness != shown || answer.tag != shown_tag) {
      print_slot(slot, freshness, &answer, grants, count);
    }
    shown = freshness;
    shown_tag = answer.tag;
    wait_for_next_slot(&start);
  }
}

int main(int argc, char** argv) {
  const long seconds = argc == 3 || argc == 4 ? strtol(argv[2], NULL, 10) : 0;
  if (seconds <= 0) {
    fprintf(stderr, "usage: %s ADDRESS SECONDS [FILE]\n", argv[0]);
    return 2;
  }
  FILE* record = NULL;
  if (argc == 4) {
    record = fopen(argv[3], "wb");
    if (record == NULL) {
      perror(argv[3]);
      return 1;
    }
    setbuf(record, NULL);
  }

  bmdr_settings settings;
  bmdr_settings_init(&settings, sizeof settings);
  settings.address = argv[1];
  settings.timeout_s = 0.5;
  bmdr_client* client;
  const bmdr_status status = bmdr_create(&settings, &client);
  if (status == BMDR_OK) {
    run(client, (uint64_t)seconds * SLOTS_A_SECOND, record);
    printf("%" PRIu64 " submitted, %" PRIu64 " answered, %" PRIu64 " failed\n",
           bmdr_count(client, BMDR_SUBMITTED), bmdr_count(client, BMDR_ANSWERED),
           bmdr_count(client, BMDR_FAILED));
  } else {
    fprintf(stderr, "%s\n", bmdr_last_error());
  }
  bmdr_destroy(client);
  if (record != NULL) fclose(record);
  return status == BMDR_OK ? 0 : 1;
}
