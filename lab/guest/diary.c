/* diary DEVICE...: writes to disks past its own cache, never flushes them, and keeps reading back all that it wrote.
 * In each round it overwrites the same blocks, and adds one sector that it has not written before. */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

/* The boot files lie before BLOCKS. */
enum { BLOCKS = 32 << 20, BLOCK_SECTORS = 128, ADDED = 33 << 20, SECTOR = 512, WORDS = SECTOR / 4, ROUNDS = 8192, BETWEEN_READS = 8, DISKS = 8 };

static uint32_t buffer[ROUNDS * WORDS] __attribute__((aligned(4096)));

static uint32_t word(int round, int i) { return ((uint32_t)round * WORDS + i + 1) * 2654435761u; }

static void put(int disk, off_t at, int sectors, int round) {
  for (int i = 0; i < sectors * WORDS; i++) buffer[i] = word(round, i);
  if (pwrite(disk, buffer, sectors * SECTOR, at) != sectors * SECTOR) warn("round %d", round);
}

/* Counts the sectors that differ from what put wrote there, from the given round on. */
static int damaged(int disk, off_t at, int sectors, int round) {
  int wrong = 0;
  if (pread(disk, buffer, sectors * SECTOR, at) != sectors * SECTOR) return sectors;
  for (int sector = 0; sector < sectors; sector++) {
    int same = 1;
    for (int i = sector * WORDS; i < (sector + 1) * WORDS; i++) same &= buffer[i] == word(round, i);
    wrong += !same;
  }
  return wrong;
}

int main(int argc, char **argv) {
  int count = argc - 1, disks[DISKS], wrong[DISKS] = {0};
  for (int d = 0; d < count; d++)
    while ((disks[d] = open(argv[d + 1], O_RDWR | O_DIRECT)) < 0) sleep(1);
  for (int round = 1; round <= ROUNDS; round++) {
    for (int d = 0; d < count; d++) {
      if (round > 1) wrong[d] += damaged(disks[d], BLOCKS, BLOCK_SECTORS, round - 1);
      put(disks[d], BLOCKS, BLOCK_SECTORS, round);
      put(disks[d], ADDED + (round - 1) * SECTOR, 1, round);
    }
    for (int d = 0; d < count && round % BETWEEN_READS == 0; d++) {
      wrong[d] += damaged(disks[d], ADDED, round, 1);
      dprintf(1, "disk %d wrote %d damaged %d\n", d, round, wrong[d]);
    }
    usleep(500000);
  }
}
