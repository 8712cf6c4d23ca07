/* diary DEVICE: writes numbered sectors to a disk, past any cache, and keeps reading all of them back. */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

/* The boot files lie before START. */
enum { START = 32 << 20, SECTOR = 512, WORDS = SECTOR / 4, SECTORS = 8192, BETWEEN_READS = 8 };

static uint32_t sectors[SECTORS][WORDS] __attribute__((aligned(4096)));

static uint32_t word(int sector, int i) { return (sector * WORDS + i + 1) * 2654435761u; }

static int damaged(int disk, int count) {
  int wrong = 0;
  if (pread(disk, sectors, count * SECTOR, START) != count * SECTOR) return count;
  for (int sector = 0; sector < count; sector++) {
    int same = 1;
    for (int i = 0; i < WORDS; i++) same &= sectors[sector][i] == word(sector, i);
    wrong += !same;
  }
  return wrong;
}

int main(int argc, char **argv) {
  int disk;
  while ((disk = open(argv[1], O_RDWR | O_DIRECT | O_SYNC)) < 0) sleep(1);
  for (int count = 1; count <= SECTORS; count++) {
    for (int i = 0; i < WORDS; i++) sectors[0][i] = word(count - 1, i);
    if (pwrite(disk, sectors, SECTOR, START + (count - 1) * SECTOR) != SECTOR) warn("sector %d", count);
    if (count % BETWEEN_READS == 0) dprintf(1, "disk wrote %d damaged %d\n", count, damaged(disk, count));
    usleep(500000);
  }
}
