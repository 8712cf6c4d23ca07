// Package ratelimit keeps one token bucket for each caller, in bounded memory.
package ratelimit

import (
	"maps"
	"sync"

	"golang.org/x/time/rate"
)

const maxBuckets = 1 << 14

// Buckets is a set of token buckets. It is safe for concurrent use.
type Buckets[K comparable] struct {
	perSecond rate.Limit
	burst     int
	mutex     sync.Mutex
	buckets   map[K]*rate.Limiter
}

// New returns buckets that hold burst tokens each.
func New[K comparable](perSecond float64, burst int) *Buckets[K] {
	return &Buckets[K]{perSecond: rate.Limit(perSecond), burst: burst, buckets: map[K]*rate.Limiter{}}
}

// For returns a caller's bucket.
func (b *Buckets[K]) For(key K) *rate.Limiter {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	bucket := b.buckets[key]
	if bucket == nil {
		if len(b.buckets) >= maxBuckets {
			b.evict()
		}
		bucket = rate.NewLimiter(b.perSecond, b.burst)
		b.buckets[key] = bucket
	}
	return bucket
}

// evict forgets the full buckets, which costs nothing, and all of them if that frees too little.
func (b *Buckets[K]) evict() {
	maps.DeleteFunc(b.buckets, func(_ K, bucket *rate.Limiter) bool { return bucket.Tokens() >= float64(b.burst) })
	if len(b.buckets) > maxBuckets/2 {
		clear(b.buckets)
	}
}
