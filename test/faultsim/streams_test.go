package faultsim

import (
	"slices"
	"time"
)

// This file judges the bytes that really leave the hosts.

const (
	budgetHolds invariant = "B holds"
	movesEnd    invariant = "a move that the budget can carry, and that nothing disturbs, arrives"

	// These are the shipped defaults, as the manual gives them.
	budget       = 64 * gib
	budgetWindow = time.Hour
	// mostAllowed is the most that a move may be allowed, in sizes of its guest.
	mostAllowed = 8
)

type transfer struct {
	at    time.Time
	bytes int64
	// assumed bytes may never have crossed. An agent that has lost count must own up to them.
	assumed bool
}

// stream is one attempt to send a guest.
type stream struct {
	uuid     string
	from, to *host
	ended    bool
}

func (j *judge) sawSent(bytes int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.sent = append(j.sent, transfer{at: time.Now(), bytes: bytes})
}

// lostCount notes that an agent has died which may have been asked to send so many guests.
func (j *judge) lostCount(guests int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.sent = append(j.sent, transfer{time.Now(), int64(guests) * mostAllowed * largestGuest * int64(j.w.unit), true})
}

// budgetLeft counts the streams under way at their whole cost.
func (j *judge) budgetLeft() int64 {
	left := int64(budget)
	for _, t := range j.sent {
		if time.Since(t.at) < budgetWindow {
			left -= t.bytes
		}
	}
	for _, s := range j.streams {
		if !s.ended {
			left -= j.vm(s.uuid).cost
		}
	}
	return left
}

// sawSend returns what is to be told of the stream's end.
func (j *judge) sawSend(uuid string, from, to *host) (ended func(error)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	s, affordable := &stream{uuid: uuid, from: from, to: to}, j.vm(uuid).cost < j.budgetLeft()
	j.streams = append(j.streams, s)
	return func(err error) {
		j.mu.Lock()
		defer j.mu.Unlock()
		s.ended = true
		if err != nil && affordable && !j.w.disturbed.Load() && j.w.ctx.Err() == nil {
			j.breach(movesEnd, "%s from %s to %s: %v", j.vm(uuid).name, from.name, to.name, err)
		}
	}
}

// isSentTo tells a copy that an agent has sent from one that was moved by hand.
func (j *judge) isSentTo(c copyAt) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.anyStream(func(s *stream) bool { return s.uuid == c.UUID && s.to == c.host && !s.ended })
}

func (j *judge) anyStream(matches func(*stream) bool) bool {
	return slices.ContainsFunc(j.streams, matches)
}

// checkBudget checks every window.
func (j *judge) checkBudget() {
	j.mu.Lock()
	defer j.mu.Unlock()
	sent := slices.DeleteFunc(slices.Clone(j.sent), func(t transfer) bool { return t.assumed })
	oldest, inWindow := 0, int64(0)
	for _, t := range sent {
		for inWindow += t.bytes; t.at.Sub(sent[oldest].at) >= budgetWindow; oldest++ {
			inWindow -= sent[oldest].bytes
		}
		if inWindow > budget {
			j.breach(budgetHolds, "%d MiB crossed in the window up to %.1fs", inWindow>>20, t.at.Sub(j.w.began).Seconds())
		}
	}
}
