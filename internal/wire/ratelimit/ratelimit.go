// Package ratelimit keeps one token bucket for each caller, in bounded memory.
//
// Once there are too many callers, the one that has been quiet for longest is forgotten,
// and has a full bucket when it returns. So a caller that keeps calling stays limited.
package ratelimit

import (
	"cmp"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

const maxBuckets = 1 << 14

// Buckets is a set of token buckets. It is safe for concurrent use.
type Buckets[K comparable] struct {
	perSecond rate.Limit
	burst     int
	buckets   *lru.Cache[K, *rate.Limiter]
}

// New returns buckets that hold burst tokens each.
func New[K comparable](perSecond float64, burst int) *Buckets[K] {
	// It fails only for a size below one.
	buckets, _ := lru.New[K, *rate.Limiter](maxBuckets)
	return &Buckets[K]{rate.Limit(perSecond), burst, buckets}
}

// For returns a caller's bucket.
func (b *Buckets[K]) For(key K) *rate.Limiter {
	if bucket, known := b.buckets.Get(key); known {
		return bucket
	}
	fresh := rate.NewLimiter(b.perSecond, b.burst)
	raced, _, _ := b.buckets.PeekOrAdd(key, fresh)
	return cmp.Or(raced, fresh)
}
