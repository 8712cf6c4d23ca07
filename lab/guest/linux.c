/* The workload as a Linux program: linux WORKLOAD. */
#include <pthread.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "work.h"

static uint64_t read_clock(clockid_t clock) {
  struct timespec t;
  clock_gettime(clock, &t);
  return t.tv_sec * 1000 * MS + t.tv_nsec;
}

uint64_t wall_time(int vcpu) { return read_clock(CLOCK_MONOTONIC); }
uint64_t cpu_time(int vcpu) { return read_clock(CLOCK_THREAD_CPUTIME_ID); }
void print(const char *line) { dprintf(1, "%s", line); }
void serve(int vcpu) {}

void sleep_until(uint64_t wall) {
  clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &(struct timespec){wall / (1000 * MS), wall % (1000 * MS)}, NULL);
}

static void *thread(void *vcpu) {
  work((long)vcpu);
  return NULL;
}

int main(int argc, char **argv) {
  set_workload(argv[1]);
  for (long vcpu = 1; vcpu < sysconf(_SC_NPROCESSORS_ONLN) && vcpu < MAX_VCPUS; vcpu++)
    pthread_create(&(pthread_t){0}, NULL, thread, (void *)vcpu);
  work(0);
}
