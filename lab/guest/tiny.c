/*
 * The workload as a PVH kernel of its own, which boots at once and fits in a few MiB.
 * It runs in 32-bit mode with neither paging nor interrupts, and can be suspended,
 * migrated, rebooted and shut down. Numbers are from Xen's public headers.
 */
#include "work.h"

enum { MEMORY_OP = 12, VCPU_OP = 24, SCHED_OP = 29, EVENT_OP = 32, HVM_OP = 34, SELF = 0x7ff0 };
enum { POWEROFF, REBOOT, SUSPEND };
enum { XS_READ = 2, XS_WATCH = 4, XS_WRITE = 11, XS_WATCH_EVENT = 15 };

asm(".pushsection .note.Xen, \"a\", @note\n"
    ".balign 4; .long 4, 4, 18; .asciz \"Xen\"; .long _start\n" /* XEN_ELFNOTE_PHYS32_ENTRY */
    ".popsection\n"
    ".globl _start\n"
    "_start: mov $stacks + 8192, %esp; push %ebx; call boot");

char stacks[MAX_VCPUS][8192];

static volatile struct {
  char events[32];
  uint32_t version, pad;
  uint64_t tsc, time;
  uint32_t multiplier;
  int8_t shift;
} clocks[64] __attribute__((aligned(4096))); /* the shared info page */

static volatile struct { char in[1024], out[2048]; uint32_t in_cons, in_prod, out_cons, out_prod; } *console;
static volatile struct { char req[1024], rsp[1024]; uint32_t req_cons, req_prod, rsp_cons, rsp_prod; } *store;
static uint32_t console_port, store_port;
static volatile int vcpus = 1, suspending, parked;
static int store_changed;

/* The lab's CPU is always an AMD. */
static int hypercall(int op, uint32_t a, uint32_t b, uint32_t c) {
  asm volatile("vmmcall" : "+a"(op), "+b"(a), "+c"(b), "+d"(c) : : "memory");
  return op;
}
#define CALL(op, command, argument) hypercall(op, command, (uint32_t)(argument), 0)

static void notify(uint32_t port) { CALL(EVENT_OP, 4, &port); }
static void stop(uint32_t reason) { CALL(SCHED_OP, 2, &reason); }

static uint32_t parameter(uint32_t index) {
  struct { uint32_t domain, index; uint64_t value; } p = {SELF, index};
  CALL(HVM_OP, 1, &p);
  return p.value;
}

uint64_t wall_time(int vcpu) {
  for (;;) {
    uint32_t version = clocks[vcpu].version, multiplier = clocks[vcpu].multiplier;
    uint64_t ticks = __builtin_ia32_rdtsc() - clocks[vcpu].tsc;
    ticks = clocks[vcpu].shift < 0 ? ticks >> -clocks[vcpu].shift : ticks << clocks[vcpu].shift;
    uint64_t now = clocks[vcpu].time + (ticks >> 32) * multiplier + ((ticks & 0xffffffff) * multiplier >> 32);
    if (!(version & 1) && version == clocks[vcpu].version) return now;
  }
}

uint64_t cpu_time(int vcpu) {
  struct { uint32_t state; uint64_t since, time[4]; } runstate;
  hypercall(VCPU_OP, 4, vcpu, (uint32_t)&runstate);
  return runstate.time[0];
}

void sleep_until(uint64_t wall) {
  struct { uint32_t ports, count; uint64_t timeout; } poll = {0, 0, wall};
  CALL(SCHED_OP, 3, &poll);
}

void print(const char *line) {
  for (; *line && console->out_prod - console->out_cons < sizeof console->out; console->out_prod++)
    console->out[console->out_prod % sizeof console->out] = *line++;
  notify(console_port);
}

static uint32_t length(const char *s) { return *s ? 1 + length(s + 1) : 0; }
static int starts(const char *s, const char *prefix) { return !*prefix || (*s == *prefix && starts(s + 1, prefix + 1)); }

/* One short request at a time always fits the ring. */
static void store_put(const void *data, uint32_t size) {
  for (const char *p = data; size--; store->req_prod++) store->req[store->req_prod % sizeof store->req] = *p++;
}

static void store_get(void *data, uint32_t size) {
  for (char *p = data; size--; store->rsp_cons++) {
    while (store->rsp_cons == store->rsp_prod) notify(store_port), sleep_until(wall_time(0) + 2 * MS);
    *p++ = store->rsp[store->rsp_cons % sizeof store->rsp];
  }
}

static char reply[4097];

static uint32_t store_receive(void) {
  uint32_t header[4];
  store_get(header, sizeof header);
  store_get(reply, header[3]);
  reply[header[3]] = 0;
  store_changed |= header[0] == XS_WATCH_EVENT;
  return header[0];
}

/* store_call leaves the answer in reply, and returns 0 for an error. */
static int store_call(uint32_t type, const char *path, const char *value, uint32_t size) {
  uint32_t header[4] = {type, 0, 0, length(path) + 1 + size}, answer;
  store_put(header, sizeof header);
  store_put(path, length(path) + 1);
  store_put(value, size);
  notify(store_port);
  while ((answer = store_receive()) == XS_WATCH_EVENT) {}
  return answer == type;
}

/* attach finds the host's pages and ports, which are new after a migration. */
static void attach(void) {
  struct { uint32_t domain, space, index, frame; } map = {SELF, 0, 0, (uint32_t)clocks >> 12};
  CALL(MEMORY_OP, 7, &map);
  store = (void *)(parameter(1) << 12), store_port = parameter(2);
  console = (void *)(parameter(17) << 12), console_port = parameter(18);
  store_call(XS_WATCH, "control/shutdown", "w", 2);
  store_call(XS_WATCH, "data/work", "w", 2);
}

static void suspend(void) {
  for (suspending = 1; parked < vcpus - 1;) sleep_until(wall_time(0) + MS);
  stop(SUSPEND);
  attach();
  restart_workload();
  suspending = 0;
}

void serve(int vcpu) {
  if (vcpu != 0) {
    if (!suspending) return;
    __sync_fetch_and_add(&parked, 1);
    while (suspending) CALL(SCHED_OP, 0, 0); /* yield */
    __sync_fetch_and_sub(&parked, 1);
    return;
  }
  while (store->rsp_cons != store->rsp_prod) store_receive();
  if (!store_changed) return;
  store_changed = 0;
  if (store_call(XS_READ, "data/work", "", 0) && *reply) {
    set_workload(reply);
    store_call(XS_WRITE, "data/work", "", 0);
  }
  if (store_call(XS_READ, "control/shutdown", "", 0) && *reply) {
    int reason = starts(reply, "suspend") ? SUSPEND : starts(reply, "reboot") ? REBOOT : POWEROFF;
    store_call(XS_WRITE, "control/shutdown", "", 0);
    reason == SUSPEND ? suspend() : stop(reason);
  }
}

static int start_vcpu(int vcpu) {
  static struct {
    uint32_t mode, pad, eax, ecx, edx, ebx, esp, ebp, esi, edi, eip, eflags, cr0, cr3, cr4, pad1;
    uint64_t efer;
    uint32_t base[5], limit[5];
    uint16_t access[8];
    char unused_64_bit_state[64];
  } context = {.eflags = 2, .cr0 = 0x11, .limit = {~0u, ~0u, ~0u, ~0u, 0x67}, .access = {0xc9b, 0xc93, 0xc93, 0xc93, 0x8b}};
  /* Xen restores no vCPU whose CR0 lacks the ET bit. */
  uint32_t *top = (uint32_t *)(stacks[vcpu] + sizeof stacks[0]);
  top[-1] = vcpu; /* the argument of work, above its return address */
  context.esp = (uint32_t)(top - 2), context.eip = (uint32_t)work;
  return !hypercall(VCPU_OP, 0, vcpu, (uint32_t)&context) && !hypercall(VCPU_OP, 1, vcpu, 0);
}

void boot(const uint32_t *start_info) {
  const char *command_line = (const char *)start_info[6];
  attach();
  set_workload("100,0,1000,0");
  for (; command_line && *command_line; command_line++)
    if (starts(command_line, "work=")) set_workload(command_line + 5);
  while (vcpus < MAX_VCPUS && start_vcpu(vcpus)) vcpus++;
  work(0);
}
