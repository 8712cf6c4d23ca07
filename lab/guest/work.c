/* Work is counted in the vCPU's own CPU time, so a need is exact however fast the emulator runs. */
#include "work.h"

#define MAX_PHASES 64

struct workload {
  uint32_t period_ms, backlog, count;
  struct { uint32_t need_permille, length_ms; } phases[MAX_PHASES];
};

/* A change fills the workload that is not in use, then moves to the next generation. */
static struct workload workloads[2];
static volatile uint32_t current, generation, done_ms[MAX_VCPUS];
/* How far each vCPU had come in the workload of that number when its last generation ended. */
static volatile uint32_t workload_number;
static struct { uint32_t number, phase; uint64_t elapsed; } reached[MAX_VCPUS];

/* Tests look for this text on the migration link. */
const char marker[] = "private memory of a lab guest";

static uint32_t scan(const char **text) {
  uint32_t n = 0;
  while (**text >= '0' && **text <= '9') n = n * 10 + *(*text)++ - '0';
  if (**text == ',') ++*text;
  return n;
}

void set_workload(const char *text) {
  struct workload *w = &workloads[!current];
  w->period_ms = scan(&text);
  w->backlog = scan(&text);
  for (w->count = 0; w->count < MAX_PHASES && *text >= '0' && *text <= '9'; w->count++) {
    w->phases[w->count].need_permille = scan(&text);
    w->phases[w->count].length_ms = scan(&text);
  }
  if (!w->period_ms || !w->count) return;
  __sync_synchronize();
  current = !current;
  workload_number++;
  restart_workload();
}

void restart_workload(void) { generation++; }

static char *append(char *end, const char *label, uint32_t n) {
  while (*label) *end++ = *label++;
  if (n >= 10) end = append(end, "", n / 10);
  *end++ = '0' + n % 10;
  return end;
}

static void report(uint32_t need_permille) {
  static uint32_t count;
  uint32_t done = 0;
  for (int i = 0; i < MAX_VCPUS; i++) done += done_ms[i];
  char line[80], *end = append(append(append(line, "count ", ++count), " work ", done), " need ", need_permille);
  end[0] = '\n', end[1] = 0;
  print(line);
}

static uint64_t earlier(uint64_t a, uint64_t b) { return a < b ? a : b; }

/*
 * Where time is counted in instructions, each round takes 50 microseconds. Its NOPs cost the
 * emulator almost nothing, and at PAUSE it turns to the next CPU, so that wake-ups are prompt.
 */
static void spin_until(int vcpu, uint64_t wall) {
  do {
    for (int i = 0; i < 100; i++) asm volatile(".rept 498; nop; .endr");
    asm volatile("pause");
  } while (wall_time(vcpu) < wall);
}

static void run_generation(int vcpu) {
  uint32_t mine = generation, number = workload_number, phase = 0;
  const struct workload *w = &workloads[current];
  uint64_t now = wall_time(vcpu), used = cpu_time(vcpu), arrival = now, next_report = now, uncounted = 0;
  /* elapsed is the time from the start of the phase to the next arrival. */
  uint64_t elapsed = 0;
  int64_t owed = 0;
  if (reached[vcpu].number == number && reached[vcpu].phase < w->count) phase = reached[vcpu].phase, elapsed = reached[vcpu].elapsed;
  for (; generation == mine; serve(vcpu)) {
    now = wall_time(vcpu);
    uint64_t spent = cpu_time(vcpu) - used;
    used += spent, owed -= spent;
    for (uncounted += spent; uncounted >= MS; uncounted -= MS) done_ms[vcpu]++;

    for (; arrival <= now; arrival += w->period_ms * MS, elapsed += w->period_ms * MS) {
      while (w->phases[phase].length_ms && elapsed >= w->phases[phase].length_ms * MS) {
        elapsed -= w->phases[phase].length_ms * MS;
        phase = (phase + 1) % w->count;
      }
      /* A small overrun is paid back in the next period. Waking up while idle is not. */
      if (owed < -(int64_t)MS) owed = -(int64_t)MS;
      if (owed > 0 && !w->backlog) owed = 0;
      owed += (uint64_t)w->period_ms * w->phases[phase].need_permille * 1000;
    }
    if (vcpu == 0 && now >= next_report) {
      report(w->phases[phase].need_permille);
      next_report = now + 1000 * MS;
    }

    /* CPU time passes no faster than the wall's, so to spin for what is owed never does too much. */
    if (w->phases[phase].need_permille >= 1000)
      spin_until(vcpu, now + 20 * MS);
    else if (owed > 0)
      spin_until(vcpu, earlier(arrival, now + earlier(owed, 20 * MS)));
    else
      sleep_until(earlier(arrival, now + 100 * MS));
  }
  reached[vcpu].number = number, reached[vcpu].phase = phase, reached[vcpu].elapsed = elapsed;
}

void work(int vcpu) {
  for (;;) run_generation(vcpu);
}
