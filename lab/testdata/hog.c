/* hog holds memory as data/hog in xenstore says: "HOLD PACE HOT", all in MiB. It takes PACE more a second,
   or all at once for 0, until it has HOLD, and keeps writing to the first HOT. It prints what it holds.
   The memory is a file in RAM, which is allocated untouched: page faults are too slow under emulation. */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { MIB = 1 << 20, PAGE = 4096, MOST = 1024, READ = 2 };

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec / 1e9;
}

/* ask leaves the values alone if there is no key, as after a migration. */
static void ask(int store, int *hold, double *pace, int *hot) {
  struct { uint32_t type, id, transaction, length; char body[64]; } m = {READ, 0, 0, sizeof "data/hog", "data/hog"};
  if (write(store, &m, 16 + m.length) < 0 || read(store, &m, 16) != 16 || m.length >= sizeof m.body) return;
  memset(m.body, 0, sizeof m.body);
  if (m.length > 0 && read(store, m.body, m.length) > 0 && m.type == READ) sscanf(m.body, "%d %lf %d", hold, pace, hot);
}

static long available_kib(void) {
  long kib = 0;
  FILE *meminfo = fopen("/proc/meminfo", "r");
  if (!meminfo || fscanf(meminfo, "MemTotal: %*d kB MemFree: %*d kB MemAvailable: %ld", &kib) != 1) errx(1, "no meminfo");
  fclose(meminfo);
  return kib;
}

int main(void) {
  int store = open("/dev/xen/xenbus", O_RDWR), file = memfd_create("hog", 0), held = 0, hold = 0, hot = 0, printed = -1;
  volatile char *memory = mmap(NULL, (size_t)MOST * MIB, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (store < 0 || memory == MAP_FAILED) err(1, "hog");
  for (double pace = 0, due = 0, last = now();; usleep(250000)) {
    ask(store, &hold, &pace, &hot);
    double time = now();
    due = pace > 0 && due < hold ? due + pace * (time - last) : hold;
    last = time;
    for (; held < due && held < hold; held++)
      if (fallocate(file, 0, (off_t)held * MIB, MIB) < 0) err(1, "hog");
    if (held > hold && ftruncate(file, (off_t)(held = hold) * MIB) < 0) err(1, "hog");
    for (size_t at = 0; at < (size_t)(hot < held ? hot : held) * MIB; at += PAGE) memory[at]++;
    if (held != printed) dprintf(1, "hog holds %d available %ld at %.2f\n", printed = held, available_kib(), now());
  }
}
