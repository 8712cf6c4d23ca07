package ratelimit

import "testing"

func TestCallersHaveTheirOwnBucketsInBoundedMemory(t *testing.T) {
	buckets := New[int](1e-9, 1)
	if !buckets.For(0).Allow() || buckets.For(0).Allow() {
		t.Error("a bucket of one did not allow exactly one")
	}
	for caller := 1; caller < 3*maxBuckets; caller++ {
		if !buckets.For(caller).Allow() || buckets.buckets.Len() > maxBuckets {
			t.Fatalf("caller %d was refused, or %d buckets are too many", caller, buckets.buckets.Len())
		}
		if caller%1000 == 0 && buckets.For(0).Allow() {
			t.Fatal("other callers refilled a busy one's bucket")
		}
	}
}
