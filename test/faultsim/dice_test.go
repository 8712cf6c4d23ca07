package faultsim

import (
	"fmt"
	"hash/fnv"
	"iter"
	"maps"
	oldrand "math/rand"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
)

// dice is a seeded source that goroutines can share.
type dice struct {
	mu     sync.Mutex
	source *rand.Rand
}

func newDice(seed, stream uint64) *dice { return &dice{source: rand.New(rand.NewPCG(seed, stream))} }

func (d *dice) fraction() float64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.source.Float64()
}

func (d *dice) chance(p float64) bool { return d.fraction() < p }
func (d *dice) below(n int) int       { return int(d.fraction() * float64(n)) }

// upTo favours short times.
func (d *dice) upTo(longest time.Duration) time.Duration {
	f := d.fraction()
	return time.Millisecond + time.Duration(f*f*float64(longest))
}

func pick[T any](d *dice, from []T) T { return from[d.below(len(from))] }

// diceOf returns the dice of one purpose on one host or link. Each has a stream of its own,
// so two goroutines that swap places do not shift each other's draws.
func (w *world) diceOf(purpose string, where ...string) *dice {
	key := fmt.Sprint(purpose, where)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.allDice[key] == nil {
		stream := fnv.New64a()
		stream.Write([]byte(key))
		w.allDice[key] = newDice(w.seed, stream.Sum64())
	}
	return w.allDice[key]
}

// happens is a chance that ends with the storm.
func (w *world) happens(d *dice, rate float64) bool {
	return rate > 0 && w.storm.Err() == nil && d.chance(rate)
}

// Read makes dice a source of UUIDs.
func (d *dice) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(d.below(256))
	}
	return len(p), nil
}

// seedLibraries seeds the sources of Raft's timers and of UUIDs. They are global, so a process runs one seed at a time.
func (w *world) seedLibraries() {
	oldrand.Seed(int64(w.seed)) //nolint:staticcheck // Raft takes no source but the global one.
	uuid.SetRand(w.diceOf("uuids"))
}

// sorted ranges over a map's values in the order of their keys.
func sorted[V any](table map[string]V) iter.Seq2[string, V] {
	return func(yield func(string, V) bool) {
		for _, key := range slices.Sorted(maps.Keys(table)) {
			if !yield(key, table[key]) {
				return
			}
		}
	}
}
