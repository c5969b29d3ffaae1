/* A scheduler's slot loop: slot_loop ADDRESS SECONDS
 *
 * It asks for grants when a sounding arrives or a block fails, and only looks answers up in a slot.
 * It prints some of the grants: the first from each answer, and each retransmission. */
#include <bmdr/client.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "radio.h"

enum { CELL = 1, SLOTS_A_SECOND = 2000, SLOTS_A_SOUNDING = 80, SECOND_NS = 1000000000 };
enum { SLOTS_TO_RETRANSMIT = 40, MOST_SLOTS_TO_WAIT = 240, MOST_TRANSMISSIONS = 4 };
enum { TABLE = 2, RESERVED_MCS = 27, BITS_A_SLOT = 2000 };
enum { WHOLE, LOWER, UPPER, ALLOCATIONS };
static const bmdr_prb_range RANGES[ALLOCATIONS] = {{0, BAND}, {0, BAND / 2}, {BAND / 2, BAND / 2}};
static const uint32_t RNTIS[USERS] = {0x4601, 0x4602, 0x4603, 0x4604, 0x4605, 0x4606};
static const double SOUNDING_S = (double)SLOTS_A_SOUNDING / SLOTS_A_SECOND;
static const double MAX_AGE_S = 0.15;
static const char PROFILE[] = "ocudu";

/* A block that has failed. One for each user keeps the example short. */
typedef struct harq_process {
  uint32_t transmissions; /* 0 if the process is free. */
  uint64_t failed_in;
  grant last;
  bmdr_link links[MOST_TRANSMISSIONS];
  bool is_rated; /* Whether an answer has described each of them. */
} harq_process;

/* The lists are for each user. */
typedef struct cell {
  bmdr_client* client;
  bmdr_outer_loop outer_loop;
  srs_indication sounded[2][USERS]; /* The last two soundings take turns. */
  bmdr_srs_report reports[2][USERS];
  bmdr_srs srs;
  double headroom_prbs[USERS], buffer_bits[USERS], offset_db[USERS];
  double mean_bits[USERS];
  harq_process harq[USERS];
  uint64_t slot, shown_tag, new_blocks, failed_blocks;
  bmdr_freshness shown;
} cell;

static void report(bmdr_status status) {
  if (status != BMDR_OK) fprintf(stderr, "%s\n", bmdr_last_error());
}

static void take_sounding(cell* c) {
  const uint64_t turn = c->slot / SLOTS_A_SOUNDING % 2;
  srs_indication* users = c->sounded[turn];
  bmdr_srs_report* reports = c->reports[turn];
  radio_sound(users);
  for (int i = 0; i < USERS; ++i) {
    reports[i] = (bmdr_srs_report){.data = users[i].matrix,
                                   .bytes = sizeof users[i].matrix,
                                   .has_snr = users[i].snr_code != 255,
                                   .snr_db = users[i].snr_code / 2.0 - 64,
                                   .comb = COMB,
                                   .power_offset_db = SRS_OFFSET_DB};
    c->headroom_prbs[i] = users[i].headroom_prbs;
  }
  /* On average, an answer is used when it is about one period old. */
  c->srs = (bmdr_srs){.stack = "aerial",
                      .prbs = BAND,
                      .reports = reports,
                      .count = USERS,
                      .older = c->srs.reports,
                      .interval_s = SOUNDING_S,
                      .age_s = SOUNDING_S};
}

static bmdr_question question_of(const cell* c) {
  bmdr_question question;
  bmdr_question_init(&question, sizeof question);
  question.kind = BMDR_CHOOSE_GRANTS;
  question.tag = c->slot;
  question.ids = (bmdr_uints){RNTIS, USERS};
  question.profile = PROFILE;
  question.srs = c->srs;
  question.prbs = BAND;
  question.allocations = RANGES;
  question.allocation_count = ALLOCATIONS;
  question.headroom_prbs = (bmdr_doubles){c->headroom_prbs, USERS};
  question.offset_db = (bmdr_doubles){c->offset_db, USERS};
  return question;
}

static void ask_for_grants(const cell* c) {
  double weights[USERS];
  for (int i = 0; i < USERS; ++i) weights[i] = 1 / (1 + c->mean_bits[i]); /* Proportionally fair. */
  bmdr_question question = question_of(c);
  question.weights = (bmdr_doubles){weights, USERS};
  question.buffer_bits = (bmdr_doubles){c->buffer_bits, USERS};
  report(bmdr_submit(c->client, CELL, &question));
}

/* How the block would fare on each allocation. A reserved MCS index keeps its size on any. */
static void ask_about_retransmission(const cell* c, uint32_t user) {
  const harq_process* harq = &c->harq[user];
  const bmdr_fixed_user fixed = {user, RESERVED_MCS + harq->links[0].modulation / 2, 0};
  const uint32_t tpmi = (uint32_t)harq->last.tpmi;
  bmdr_question question = question_of(c);
  question.fixed = &fixed;
  question.fixed_count = 1;
  question.fixed_rank = (bmdr_uints){&harq->last.rank, 1};
  question.fixed_tpmi = (bmdr_uints){&tpmi, 1};
  question.earlier = harq->links;
  question.earlier_count = harq->transmissions;
  report(bmdr_submit(c->client, RNTIS[user], &question));
}

static grant grant_of(const bmdr_answer* answer, bool is_new) {
  const bmdr_link* link = &answer->users[0]; /* The profile allows one user at a time. */
  return (grant){link->user,
                 answer->allocation.first,
                 answer->allocation.prbs,
                 link->rank,
                 link->dmrs_ports,
                 link->rv,
                 link->tb_size,
                 link->tpmi,
                 link->mcs,
                 is_new};
}

static void print_grant(const cell* c, const char* source, const grant* g) {
  printf("slot %" PRIu64 ": %s, %" PRIx32 " on PRBs %" PRIu32 "+%" PRIu32 ": rank %" PRIu32
         ", TPMI %" PRId32 ", DM-RS ports 0x%" PRIx32 ", MCS %" PRId32 ", %" PRIu32 " bits\n",
         c->slot, source, RNTIS[g->user], g->first_prb, g->prbs, g->rank, g->tpmi, g->dmrs_ports,
         g->mcs, g->tb_size);
  fflush(stdout);
}

/* Sends a grant and takes in its CRC result. `link` is NULL if no answer describes it. */
static void send(cell* c, const grant* g, const bmdr_link* link) {
  const bool ack = radio_receive(g);
  harq_process* harq = &c->harq[g->user];
  if (link != NULL) report(bmdr_report_outcome(c->client, link->conditional_bler, ack, PROFILE));
  if (g->is_new && link != NULL) {
    report(bmdr_outer_loop_update(&c->outer_loop, g->mcs, ack, &c->offset_db[g->user]));
    c->new_blocks += 1;
    c->failed_blocks += !ack;
  }
  if (ack) {
    const double bits = g->tb_size < c->buffer_bits[g->user] ? g->tb_size : c->buffer_bits[g->user];
    c->buffer_bits[g->user] -= bits;
    c->mean_bits[g->user] += bits / (4 * SLOTS_A_SOUNDING);
  }
  if (ack || harq->transmissions + 1 == MOST_TRANSMISSIONS) {
    harq->transmissions = 0;
    return;
  }
  harq->is_rated = link != NULL && (g->is_new || harq->is_rated);
  if (link != NULL) harq->links[harq->transmissions] = *link;
  harq->transmissions += 1;
  harq->failed_in = c->slot;
  harq->last = *g;
  if (harq->is_rated) ask_about_retransmission(c, g->user);
}

static bool is_fresh(const cell* c, uint64_t key, uint32_t allocation, bmdr_answer* answer) {
  bmdr_answer_init(answer, sizeof *answer);
  return bmdr_look_up_grant(c->client, key, allocation, MAX_AGE_S, answer) == BMDR_FRESH &&
         answer->user_count > 0;
}

/* A block waits for the answer about it, but not for long. */
static bool is_due(const cell* c, uint32_t user) {
  const harq_process* harq = &c->harq[user];
  const uint64_t waited = c->slot - harq->failed_in;
  if (harq->transmissions == 0 || waited < SLOTS_TO_RETRANSMIT) return false;
  if (!harq->is_rated || waited >= MOST_SLOTS_TO_WAIT) return true;
  bmdr_answer answer;
  return is_fresh(c, RNTIS[user], WHOLE, &answer) && answer.tag == harq->failed_in;
}

/* On half the band if that is likely to be enough, and as it was sent if no answer has come.
 * Returns the half that is left free, or ALLOCATIONS if none is. */
static uint32_t retransmit(cell* c, uint32_t user) {
  const harq_process* harq = &c->harq[user];
  bmdr_answer answer;
  for (uint32_t i = ALLOCATIONS; i-- > 0;) {
    if (!is_fresh(c, RNTIS[user], i, &answer) || answer.tag != harq->failed_in) break;
    if (i != WHOLE && answer.users[0].conditional_bler > c->outer_loop.target_bler) continue;
    const grant again = grant_of(&answer, false);
    print_grant(c, "retransmission", &again);
    send(c, &again, &answer.users[0]);
    return LOWER + UPPER - i;
  }
  grant again = harq->last;
  again.is_new = false;
  send(c, &again, NULL);
  return ALLOCATIONS;
}

static bool can_send(const cell* c, uint32_t user) {
  return c->buffer_bits[user] > 0 && c->harq[user].transmissions == 0;
}

/* The users take turns on the whole band, with one layer at a safe MCS. */
static grant own_rule(const cell* c) {
  for (uint32_t i = 0; i < USERS; ++i) {
    const uint32_t user = (uint32_t)((c->slot + i) % USERS);
    if (can_send(c, user)) return (grant){user, 0, BAND, 1, 0x1, 0, 1480, 0, 0, true};
  }
  return (grant){0};
}

static void schedule(cell* c) {
  uint32_t free_part = WHOLE, resent = USERS;
  for (uint32_t user = 0; user < USERS && resent == USERS; ++user) {
    if (is_due(c, user)) resent = user;
  }
  if (resent < USERS) free_part = retransmit(c, resent);
  if (free_part == ALLOCATIONS) return;

  bmdr_answer answer;
  bmdr_answer_init(&answer, sizeof answer);
  const bmdr_freshness freshness =
      bmdr_look_up_grant(c->client, CELL, free_part, MAX_AGE_S, &answer);
  const uint32_t user = answer.users[0].user;
  if (freshness == BMDR_FRESH && answer.user_count > 0 && user != resent && can_send(c, user)) {
    const grant g = grant_of(&answer, true);
    if (c->shown != freshness || c->shown_tag != answer.tag) print_grant(c, "fresh", &g);
    send(c, &g, &answer.users[0]);
    c->shown = freshness;
    c->shown_tag = answer.tag;
    return;
  }
  const grant g = own_rule(c);
  if (free_part != WHOLE || g.prbs == 0) return;
  if (freshness != BMDR_FRESH && (c->slot == 0 || c->shown != freshness)) {
    print_grant(c, freshness == BMDR_STALE ? "stale" : "missing", &g);
    c->shown = freshness;
  }
  send(c, &g, NULL);
}

static void wait_for_next_slot(struct timespec* start) {
  start->tv_nsec += SECOND_NS / SLOTS_A_SECOND;
  start->tv_sec += start->tv_nsec / SECOND_NS;
  start->tv_nsec %= SECOND_NS;
  clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, start, NULL);
}

static void run(cell* c, uint64_t slots) {
  struct timespec start;
  clock_gettime(CLOCK_MONOTONIC, &start);
  bmdr_outer_loop_init(&c->outer_loop, sizeof c->outer_loop);
  c->outer_loop.table = TABLE; /* The profile's. */
  for (c->slot = 0; c->slot < slots; ++c->slot) {
    radio_advance();
    for (int i = 0; i < USERS; ++i) {
      c->buffer_bits[i] += BITS_A_SLOT;
      c->mean_bits[i] *= 1 - 1.0 / (4 * SLOTS_A_SOUNDING);
    }
    /* A real scheduler does this outside its slot's deadline. */
    if (c->slot % SLOTS_A_SOUNDING == 0) {
      take_sounding(c);
      ask_for_grants(c);
    }
    schedule(c);
    wait_for_next_slot(&start);
  }
}

int main(int argc, char** argv) {
  const long seconds = argc == 3 ? strtol(argv[2], NULL, 10) : 0;
  if (seconds <= 0) {
    fprintf(stderr, "usage: %s ADDRESS SECONDS\n", argv[0]);
    return 2;
  }
  bmdr_settings settings;
  bmdr_settings_init(&settings, sizeof settings);
  settings.address = argv[1];
  settings.timeout_s = 0.5;
  static cell c;
  const bmdr_status status = bmdr_create(&settings, &c.client);
  report(status);
  if (status != BMDR_OK) return 1;
  run(&c, (uint64_t)seconds * SLOTS_A_SECOND);
  printf("%" PRIu64 " questions answered, %" PRIu64 " failed; %" PRIu64 " of %" PRIu64
         " new blocks that they chose failed\n",
         bmdr_count(c.client, BMDR_ANSWERED), bmdr_count(c.client, BMDR_FAILED), c.failed_blocks,
         c.new_blocks);
  bmdr_destroy(c.client);
  return 0;
}
