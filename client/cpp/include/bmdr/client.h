/* The bmdr client for schedulers: submit a question when a sounding arrives, and look up the newest
 * answer in each slot. Neither call waits for the network.
 *
 * Any thread may make any call, except that bmdr_destroy must overlap no other on that client.
 * Start each struct that has a `size` with its init function, as later versions add fields. */
#ifndef BMDR_CLIENT_H
#define BMDR_CLIENT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* Below 100, a gRPC status code. A server or a proxy may send one that is not named here. */
typedef int32_t bmdr_status;
enum {
  BMDR_OK = 0,
  BMDR_CANCELLED = 1,
  BMDR_INVALID_ARGUMENT = 3,
  BMDR_DEADLINE_EXCEEDED = 4,
  BMDR_NOT_FOUND = 5,
  BMDR_RESOURCE_EXHAUSTED = 8,
  BMDR_UNIMPLEMENTED = 12, /* No server knows one of the options. */
  BMDR_INTERNAL = 13,
  BMDR_UNAVAILABLE = 14,
  BMDR_QUEUE_FULL = 100,
  BMDR_TOO_MANY_KEYS = 101
};

typedef int32_t bmdr_kind;
enum {
  BMDR_PREDICT = 1,
  BMDR_PREDICT_BLER = 2,
  BMDR_SELECT_MCS = 3,
  BMDR_CHOOSE_GROUP = 4,
  BMDR_CHOOSE_GRANTS = 5
};

/* The values of a question's codebook. */
enum { BMDR_NON_COHERENT = 0, BMDR_PARTIAL = 1, BMDR_COHERENT = 2 };

typedef int32_t bmdr_freshness;
enum { BMDR_MISSING = 0, BMDR_STALE = 1, BMDR_FRESH = 2 };

typedef int32_t bmdr_counter;
/* Each question that bmdr_submit accepts ends up in one of the last three. */
enum { BMDR_SUBMITTED = 0, BMDR_SUPERSEDED = 1, BMDR_ANSWERED = 2, BMDR_FAILED = 3 };
/* Each block that bmdr_report_outcome finds no fault with ends up in one of these. */
enum { BMDR_OUTCOMES_SENT = 4, BMDR_OUTCOMES_DROPPED = 5 };

enum { BMDR_MAX_USERS = 16, BMDR_MAX_ALLOCATIONS = 64, BMDR_NO_MCS = -1, BMDR_NO_TPMI = -1 };

typedef struct bmdr_client bmdr_client;

typedef struct bmdr_settings {
  size_t size;
  const char* address;  /* HOST:PORT or unix:PATH; commas separate replicas. */
  double timeout_s;     /* For each question, from its submit, retries included. */
  uint32_t retries;     /* Further rounds over the replicas while they are unavailable. */
  uint32_t max_keys;    /* 1 to 1024. */
  uint32_t max_waiting; /* Questions that have not been sent yet; at least 1. */
  bool tls;             /* Implied by any of the tls_ fields. */
  const char* tls_ca;   /* Paths of PEM files. With no CA the system's roots are trusted. */
  const char* tls_cert; /* With tls_key, the client's own identity for mutual TLS. */
  const char* tls_key;
  uint32_t max_in_flight;      /* Questions with the servers at once, one for each key; 0 for 8. */
  const char* tls_server_name; /* One in the server's certificate; NULL for the address's host. */
} bmdr_settings;

/* What one user sends, and how it will fare: the proto's UserLink. BMDR_PREDICT gives only the
 * first five fields, with BMDR_NO_MCS, and bmdr. */
typedef struct bmdr_link {
  uint32_t user;       /* Its position among the question's users. */
  uint32_t id;         /* Its entry in the question's ids, or else its position. */
  uint32_t ports;      /* Bit n is set if it sends on its own column n. */
  uint32_t rank;       /* Its number of layers. */
  int32_t mcs;         /* BMDR_NO_MCS if none meets the target; the rest then describes MCS 0. */
  uint32_t modulation; /* Bits per symbol. */
  uint32_t tb_size;    /* Bits. */
  uint32_t coded_bits;
  uint32_t rv;
  double code_rate;
  double bmdr;
  double bler;
  double conditional_bler;
  double throughput; /* Expected bits delivered in the slot. */
  double sinr_db;
  double mean_sinr_db;
  double spread_db;
  double llr_tail;
  int32_t tpmi;        /* Of a chosen user; else BMDR_NO_TPMI. */
  uint32_t dmrs_ports; /* Of a chosen user: bit n is set for port n, as in FAPI. */
  uint64_t reserved[3];
} bmdr_link;

/* Lists. One with a count of 0 is not given. */
typedef struct bmdr_uints {
  const uint32_t* values;
  size_t count;
} bmdr_uints;

typedef struct bmdr_doubles {
  const double* values;
  size_t count;
} bmdr_doubles;

typedef struct bmdr_bools {
  const bool* values;
  size_t count;
} bmdr_bools;

/* `count` matrices of [rx, rx], complex64 and row-major: one for all REs, or one for each. */
typedef struct bmdr_matrices {
  const float* values;
  size_t count;
} bmdr_matrices;

/* One user's SRS report. With no data and no matrix it is only an SNR. */
typedef struct bmdr_srs_report {
  const void* data; /* FAPI's normalised channel I/Q matrix, from its first header byte. */
  size_t bytes;
  const float* matrix;      /* OCUDU's wideband one: complex64 [antennas, ports], row-major. */
  uint32_t antennas, ports; /* Of that. */
  uint32_t comb;            /* 2, 4 or 8; 0 for 2. */
  bool has_snr;
  double snr_db;          /* As the stack gives it: FAPI's code / 2.0 - 64. */
  double power_offset_db; /* The SRS's power on a PRB, over that of the user's PUSCH. */
  uint64_t reserved[2];
} bmdr_srs_report;

/* Some users' SRS reports as the stack gives them, which the server reads. A report's ports are its
 * user's columns. The answer allows for the stack's receiver and for the reports' usual age, unless
 * the question has a profile or a correlation. */
typedef struct bmdr_srs {
  const char* stack; /* "aerial", "oai" or "ocudu". */
  uint32_t prbs;     /* The sounded band. */
  uint32_t antennas; /* 0 for the reports'. */
  const bmdr_srs_report* reports;
  size_t count;
  const bmdr_srs_report* older; /* NULL, or as many from before: they tell the correlation. */
  double interval_s, age_s;     /* From those to the reports, and from the reports to the grant. */
  uint64_t reserved[2];
} bmdr_srs;

typedef struct bmdr_prb_range {
  uint32_t first, prbs;
} bmdr_prb_range;

/* A candidate that must send as it is told. */
typedef struct bmdr_fixed_user {
  uint32_t user;
  uint32_t mcs;
  uint32_t ports; /* As in bmdr_link; 0 for all. */
} bmdr_fixed_user;

/* An option means what the Python keyword of its name does, and has the same default. "Each" is a
 * list with a value for each user, or one for all. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): released fields cannot move. */
typedef struct bmdr_question {
  size_t size;
  bmdr_kind kind;
  uint64_t tag;   /* Comes back with the answer: the sounding's slot, say. */
  bmdr_uints ids; /* One for each user, to come back in its link: RNTIs, say. */

  /* The channel as complex64 [res, rx, columns], row-major; or else `srs`, below. */
  const float* h;
  uint32_t res, rx, columns;
  bmdr_uints streams; /* The columns of each user. */
  const void* unused[2];

  bmdr_doubles power;         /* One for each user. */
  bmdr_doubles target_snr_db; /* Each. */
  bmdr_doubles noise_var;     /* One for each RE, or one for all. */
  bmdr_doubles noise_var_db;  /* Likewise. */
  bmdr_matrices covariance;
  bmdr_matrices error_covariance;
  double dmrs_error;
  bool skip_invalid, skip_empty;
  const char* detector;
  const char* family;
  const char* model;

  /* BMDR_PREDICT. */
  bmdr_uints modulation; /* Each; required. */

  /* All other kinds. */
  uint32_t prbs;    /* Required. */
  uint32_t symbols; /* 0 for the profile's, or else 12. */
  uint32_t overhead;
  const char* decoder;
  bmdr_uints table;            /* Each. */
  bmdr_doubles offset_db;      /* Each. */
  bmdr_doubles sounding_error; /* Each. */
  bmdr_doubles correlation;    /* Each. */
  bmdr_uints allocated;        /* Indices of REs. */

  /* BMDR_PREDICT_BLER. */
  bmdr_uints mcs; /* Each; required. */

  /* BMDR_PREDICT_BLER, and the fixed users of BMDR_CHOOSE_GROUP. */
  bmdr_uints rv;            /* Each. */
  const bmdr_link* earlier; /* Oldest first, with `user` as the position in this question. */
  size_t earlier_count;

  /* BMDR_SELECT_MCS and BMDR_CHOOSE_GROUP. */
  bmdr_doubles target_bler; /* Each. */
  bmdr_uints max_mcs;       /* Each. */

  /* BMDR_CHOOSE_GROUP, whose users are the candidates. */
  bmdr_doubles weights; /* Each. */
  uint32_t max_streams; /* 0 for as many as the antennas and models allow. */
  const bmdr_fixed_user* fixed;
  size_t fixed_count;

  /* BMDR_SELECT_MCS and BMDR_CHOOSE_GROUP. */
  int32_t retransmissions; /* -1, the default, for the profile's, or else none. */
  bmdr_uints rv_sequence;

  /* All kinds but BMDR_PREDICT. */
  const char* profile;
  const char* estimator; /* A name; describe your own in a profile. */
  bmdr_uints dmrs_symbols;
  uint32_t spacing_khz;       /* 0 for the profile's, or else 30. */
  bmdr_doubles evm;           /* Each. */
  bmdr_doubles doppler_hz;    /* Each. */
  bmdr_doubles headroom_prbs; /* Each; HUGE_VAL for no limit. */
  bmdr_uints reserved_res;    /* Each. */
  bmdr_bools unseen_fading;   /* Each. */
  const void* unused_too;

  /* BMDR_CHOOSE_GROUP. */
  uint32_t max_users;       /* 0 for the profile's, or else no limit. */
  bmdr_uints codebook;      /* Each. */
  bmdr_uints max_rank;      /* Each. */
  bmdr_bools full_power;    /* Each. */
  bmdr_doubles buffer_bits; /* Each; HUGE_VAL for no limit. */
  /* One for each of `fixed`: a precoder instead of its ports, unless the rank is 0. */
  bmdr_uints fixed_rank, fixed_tpmi;

  /* BMDR_CHOOSE_GRANTS, which also takes all that BMDR_CHOOSE_GROUP does but `allocated`. Its
   * `prbs` are those of the band. */
  const bmdr_prb_range* allocations;
  size_t allocation_count;

  /* Instead of `allocated`. */
  bmdr_uints allocated_prbs;
  uint32_t band_prbs; /* 0 to find it from `res`. */

  /* All kinds but BMDR_PREDICT. */
  const char* mapping_type; /* "A" or "B". */
  bmdr_uints x_overhead;    /* One value. */
  bmdr_srs srs; /* Instead of h, its shape, streams, sounding_error and unseen_fading. */
} bmdr_question;

/* A text that does not fit ends in "...". */
typedef struct bmdr_answer {
  size_t size;

  /* The key's newest good answer. All zero while it is missing. */
  bmdr_kind kind;
  uint64_t tag;
  double age_s; /* Since its question was submitted. */
  uint32_t user_count;
  uint32_t skipped_res;
  bmdr_link users[BMDR_MAX_USERS]; /* For BMDR_CHOOSE_GROUP, the chosen ones. */
  double weighted_throughput;      /* For BMDR_CHOOSE_GROUP. */
  char model[256];
  char warnings[1024]; /* One a line, as "kind: explanation". */

  /* The key's last question to be answered or to fail. */
  bmdr_status last_status;
  uint64_t last_tag;
  char last_message[512];

  /* More of the good answer. */
  uint32_t cdm_groups;       /* Of DM-RS, without data, for the chosen users' DCIs. */
  uint32_t allocation_count; /* For BMDR_CHOOSE_GRANTS: how many its question had, */
  bmdr_prb_range allocation; /* and the one that this is for. */
} bmdr_answer;

/* How a user's offset_db follows its CRC results, as in Python's OuterLoop. */
typedef struct bmdr_outer_loop {
  size_t size;
  double target_bler; /* 0.1. */
  double step_db;     /* 0.5. */
  uint32_t table;     /* 1. */
  uint32_t max_mcs;   /* 31, for the table's highest. */
} bmdr_outer_loop;

/* Each sets the defaults. Pass the struct's sizeof. */
void bmdr_settings_init(bmdr_settings* settings, size_t size);
void bmdr_question_init(bmdr_question* question, size_t size);
void bmdr_answer_init(bmdr_answer* answer, size_t size);
void bmdr_outer_loop_init(bmdr_outer_loop* loop, size_t size);

/* Starts the client's thread. No server need be up yet. On failure *client is NULL. */
bmdr_status bmdr_create(const bmdr_settings* settings, bmdr_client** client);

/* Blocks until some server has warmed up, or else says BMDR_UNAVAILABLE. */
bmdr_status bmdr_wait_until_ready(bmdr_client* client, double timeout_s);

/* Drops the open questions and the unsent outcomes, and waits for no server. NULL is allowed. */
void bmdr_destroy(bmdr_client* client);

/* Checks and copies the question. It supersedes one that still waits on the same key. */
bmdr_status bmdr_submit(bmdr_client* client, uint64_t key, const bmdr_question* question);

/* Fills the answer, which is stale if older than max_age_s. It neither allocates nor locks. With
 * no client, or an answer that was not initialised, it writes nothing and says BMDR_MISSING. */
bmdr_freshness bmdr_look_up(const bmdr_client* client, uint64_t key, double max_age_s,
                            bmdr_answer* answer);

/* The same for one of the allocations of BMDR_CHOOSE_GRANTS, by its position; bmdr_look_up gives
 * the first. Answers that have the same tag are from one question. */
bmdr_freshness bmdr_look_up_grant(const bmdr_client* client, uint64_t key, uint32_t allocation,
                                  double max_age_s, bmdr_answer* answer);

/* Frees the key's place, and drops its answer and its open questions. */
void bmdr_forget(bmdr_client* client, uint64_t key);

/* Tells the server how a block fared, so that its metrics show if the predictions come true. `bler`
 * is its link's conditional_bler, and `profile` that of the question, or NULL. The library's thread
 * sends them four times a second. Unless an argument is bad, it neither allocates nor locks. */
bmdr_status bmdr_report_outcome(bmdr_client* client, double bler, bool ack, const char* profile);

uint64_t bmdr_count(const bmdr_client* client, bmdr_counter counter);

/* Moves a user's offset, which starts at 0, by the outcome of a first transmission. Unless it
 * fails, it neither allocates nor locks. */
bmdr_status bmdr_outer_loop_update(const bmdr_outer_loop* loop, int32_t mcs, bool ack,
                                   double* offset_db);

/* Why this thread's last call that did not return BMDR_OK failed. */
const char* bmdr_last_error(void);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
