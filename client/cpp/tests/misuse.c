/* What only a C caller can get wrong: null pointers, and structs of another size. Its argument is
 * an address. Prints the checks that fail. */
#include <bmdr/client.h>
#include <stdio.h>
#include <string.h>

static int failures = 0;

static void check(bool holds, int line) {
  if (!holds) printf("line %d: %s\n", line, bmdr_last_error());
  failures += !holds;
}
#define CHECK(condition) check(condition, __LINE__)

static bool refused(bmdr_status status, const char* cause) {
  return status == BMDR_INVALID_ARGUMENT && strstr(bmdr_last_error(), cause) != NULL;
}

static void check_questions(bmdr_client* client) {
  static const float h[] = {1, 0};
  struct {
    bmdr_question known;
    uint64_t later;
  } longer;
  bmdr_question* question = &longer.known;
  memset(&longer, 0, sizeof longer);
  CHECK(refused(bmdr_submit(client, 1, question), "bmdr_question_init"));
  CHECK(refused(bmdr_submit(client, 1, NULL), "bmdr_question_init"));

  longer.later = 1;
  bmdr_question_init(question, sizeof longer);
  question->kind = BMDR_SELECT_MCS;
  question->h = h;
  question->res = question->rx = question->columns = question->prbs = 1;
  CHECK(bmdr_submit(client, 1, question) == BMDR_OK);
  CHECK(refused(bmdr_submit(NULL, 1, question), "client: NULL"));
  question->power.count = 1;
  CHECK(refused(bmdr_submit(client, 1, question), "power: NULL"));
  question->res = UINT32_MAX;
  CHECK(refused(bmdr_submit(client, 1, question), "MiB"));
  longer.later = 1;
  CHECK(refused(bmdr_submit(client, 1, question), "newer than this library"));
}

/* A program built before the struct grew has other data where the new fields are. */
static void check_shorter_question(bmdr_client* client) {
  static const float h[] = {1, 0};
  bmdr_question question;
  memset(&question, 0xff, sizeof question);
  bmdr_question_init(&question, offsetof(bmdr_question, retransmissions));
  question.kind = BMDR_SELECT_MCS;
  question.h = h;
  question.res = question.rx = question.columns = question.prbs = 1;
  CHECK(bmdr_submit(client, 1, &question) == BMDR_OK);
  question.size = offsetof(bmdr_question, fixed_count);
  CHECK(refused(bmdr_submit(client, 1, &question), "bmdr_question_init"));
}

static void check_answers(const bmdr_client* client) {
  bmdr_answer answer;
  answer.last_tag = 7;
  bmdr_answer_init(&answer, offsetof(bmdr_answer, last_tag));
  CHECK(bmdr_look_up(client, 2, 1, &answer) == BMDR_MISSING && answer.last_tag == 7);
  answer.cdm_groups = 7; /* Beyond the struct of a program that was built before it grew. */
  bmdr_answer_init(&answer, offsetof(bmdr_answer, cdm_groups));
  CHECK(bmdr_look_up(client, 2, 1, &answer) == BMDR_MISSING);
  CHECK(answer.last_tag == 0 && answer.cdm_groups == 7);
  bmdr_answer_init(&answer, sizeof answer);
  CHECK(bmdr_look_up_grant(client, 1, UINT32_MAX, 1, &answer) == BMDR_MISSING);
  CHECK(bmdr_look_up(client, 2, 1, &answer) == BMDR_MISSING && answer.size == sizeof answer);
  CHECK(bmdr_look_up(NULL, 1, 1, &answer) == BMDR_MISSING);
  CHECK(bmdr_look_up(client, 1, 1, NULL) == BMDR_MISSING);
}

static void check_srs(bmdr_client* client) {
  bmdr_srs_report report = {.bytes = 9};
  bmdr_question question;
  bmdr_question_init(&question, sizeof question);
  question.kind = BMDR_SELECT_MCS;
  question.prbs = 4;
  question.srs.count = 1;
  CHECK(refused(bmdr_submit(client, 1, &question), "srs.stack: NULL"));
  question.srs.stack = "oai";
  CHECK(refused(bmdr_submit(client, 1, &question), "srs.reports: NULL"));
  question.srs.reports = &report;
  CHECK(refused(bmdr_submit(client, 1, &question), "srs.reports: NULL"));
  question.unused_too = &report;
  CHECK(refused(bmdr_submit(client, 1, &question), "give the stack's reports in srs"));
}

static void check_outer_loop(void) {
  bmdr_outer_loop loop = {0};
  double value = 0;
  CHECK(refused(bmdr_outer_loop_update(&loop, 3, true, &value), "bmdr_outer_loop_init"));
  bmdr_outer_loop_init(&loop, sizeof loop);
  CHECK(refused(bmdr_outer_loop_update(&loop, 3, true, NULL), "offset_db: NULL"));
  CHECK(refused(bmdr_outer_loop_update(&loop, 30, true, &value), "mcs") && value == 0);
}

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  bmdr_settings settings;
  bmdr_settings_init(&settings, sizeof settings);
  settings.address = NULL;
  bmdr_client* client;
  CHECK(refused(bmdr_create(&settings, &client), "address") && client == NULL);
  settings.address = argv[1];
  CHECK(refused(bmdr_create(NULL, &client), "bmdr_settings_init"));
  CHECK(refused(bmdr_create(&settings, NULL), "client: NULL"));
  CHECK(bmdr_create(&settings, &client) == BMDR_OK);
  check_questions(client);
  check_shorter_question(client);
  check_answers(client);
  check_srs(client);
  check_outer_loop();
  CHECK(bmdr_count(client, BMDR_SUBMITTED) == 2);
  CHECK(bmdr_count(client, -1) == 0 && bmdr_count(NULL, BMDR_SUBMITTED) == 0);
  bmdr_forget(NULL, 1);
  bmdr_destroy(NULL);
  bmdr_destroy(client);
  return failures;
}
