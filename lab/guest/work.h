/* The workload, and what it asks of the kernel under it. Times are in nanoseconds. */
#include <stdint.h>

#define MS 1000000ull
#define MAX_VCPUS 8

/* set_workload reads PERIOD,BACKLOG,NEED,LENGTH,NEED,LENGTH...: see package worktext. */
void set_workload(const char *text);
/* restart_workload forgets the clocks, and goes on from where the workload was. */
void restart_workload(void);
/* work runs one vCPU's share for ever. vCPU 0 also prints the counter. */
void work(int vcpu);

uint64_t wall_time(int vcpu);
uint64_t cpu_time(int vcpu);
void sleep_until(uint64_t wall);
void print(const char *line);
/* serve does the kernel's own chores. It is called at least every 100 ms. */
void serve(int vcpu);
