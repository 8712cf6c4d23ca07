package history

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"

	"go.etcd.io/bbolt"
)

const minute, hour, day = 60, 60 * 60, 24 * 60 * 60

// tiers gives each tier's step in seconds, and how many frames it keeps.
var tiers = [...]struct {
	step   int64
	frames int
}{{5, 120}, {minute, 25 * 60}, {5 * minute, 8 * 24 * 12}, {hour, 35 * 24}, {6 * hour, 400 * 4}}

// chunkRows lets two chunks fill a page, so that any freed page can be used again and the file stops growing.
const chunkRows = 52

func indexBucket(tier int) []byte { return fmt.Append(nil, "index-", tier) }
func rowsBucket(tier int) []byte  { return fmt.Append(nil, "rows-", tier) }

// floor is the start of the tier's step that holds a time.
func floor(tier int, time int64) int64 { return time - time%tiers[tier].step }

// A step is a frame with the time at which it starts.
type step struct {
	time int64
	frame
}

// An entry describes a stored frame.
type entry struct {
	time int64
	rows int
	seen float32
}

// A session is the history as one transaction sees it.
type session struct {
	*bbolt.Tx
	now int64
	// recent has the steps of the first tier that may not be in the file yet.
	recent []step
	// only, if set, is the one subject whose rows are read.
	only *uint64
}

func (s session) entries(tier int) (entries []entry) {
	c := s.Bucket(indexBucket(tier)).Cursor()
	for k, v := c.First(); k != nil; k, v = c.Next() {
		entries = append(entries, entry{timeOf(k), int(binary.BigEndian.Uint32(v)), math.Float32frombits(binary.BigEndian.Uint32(v[4:]))})
	}
	return entries
}

func (s session) load(tier int, time int64) (f frame) {
	c := s.Bucket(rowsBucket(tier)).Cursor()
	if s.only == nil {
		for k, v := c.Seek(key(time)); k != nil && timeOf(k) == time; k, v = c.Next() {
			f = f.decode(v)
		}
	} else if k, v := c.Seek(key(time, *s.only)); k != nil && timeOf(k) == time {
		n := sort.Search(len(v)/rowBytes-1, func(n int) bool { return binary.BigEndian.Uint64(v[n*rowBytes:]) >= *s.only })
		f = s.narrow(f.decode(v[n*rowBytes:][:rowBytes]))
	}
	return f
}

func (s session) narrow(f frame) frame {
	if s.only == nil {
		return f
	} else if n, found := slices.BinarySearchFunc(f, *s.only, func(r row, id uint64) int { return cmp.Compare(r.id, id) }); found {
		return f[n : n+1]
	}
	return nil
}

// each visits the steps of a tier in order, from a time at which one starts, until visit returns false.
func (s session) each(tier int, from int64, visit func(step) bool) {
	c := s.Bucket(indexBucket(tier)).Cursor()
	for k, _ := c.Seek(key(from)); k != nil && timeOf(k) <= s.now; k, _ = c.Next() {
		if from = timeOf(k) + tiers[tier].step; !visit(step{timeOf(k), s.load(tier, timeOf(k))}) {
			return
		}
	}
	for _, unstored := range s.unstored(tier, from) {
		if !visit(unstored) {
			return
		}
	}
}

// unstored makes the tier's steps from a time on out of finer ones.
func (s session) unstored(tier int, from int64) (steps []step) {
	if tier == 0 {
		for _, recent := range s.recent {
			if recent.time >= from && recent.time <= s.now {
				steps = append(steps, step{recent.time, s.narrow(recent.frame)})
			}
		}
		return steps
	}
	s.each(tier-1, from, func(finer step) bool {
		steps = extend(steps, step{floor(tier, finer.time), finer.frame})
		return true
	})
	return steps
}

// extend adds a step to a list, or merges it into the last if that has the same time.
func extend(steps []step, next step) []step {
	if n := len(steps) - 1; n >= 0 && steps[n].time == next.time {
		steps, next.frame = steps[:n], merge(steps[n].frame, next.frame)
	}
	return append(steps, next)
}

// rollUp stores, in each tier, the steps that end by a time and follow the last one stored.
func (s session) rollUp(until int64) error {
	for t := range tiers {
		// A frame from the future is what a wrong clock has left, and must not hold up the present.
		c, from := s.Bucket(indexBucket(t)).Cursor(), int64(0)
		c.Seek(key(s.now + 1))
		if k, _ := c.Prev(); k != nil {
			from = timeOf(k) + tiers[t].step
		}
		if from+tiers[t].step > until {
			continue
		}
		for _, next := range s.unstored(t, from) {
			if next.time+tiers[t].step > until {
				continue
			} else if err := s.put(t, next); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s session) put(tier int, next step) error {
	rows, err := s.Bucket(rowsBucket(tier)), s.drop(tier, next.time)
	rows.FillPercent = 1 // keys nearly always rise
	for chunk := range slices.Chunk(next.frame, chunkRows) {
		err = errors.Join(err, rows.Put(key(next.time, chunk[len(chunk)-1].id), chunk.encode()))
	}
	description := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(len(next.frame))), math.Float32bits(next.seen()))
	return errors.Join(err, s.Bucket(indexBucket(tier)).Put(key(next.time), description))
}

func (s session) drop(tier int, time int64) (err error) {
	rows := s.Bucket(rowsBucket(tier))
	var chunks [][]byte
	c := rows.Cursor()
	for k, _ := c.Seek(key(time)); k != nil && timeOf(k) == time; k, _ = c.Next() {
		chunks = append(chunks, slices.Clone(k))
	}
	for _, k := range chunks {
		err = errors.Join(err, rows.Delete(k))
	}
	return errors.Join(err, s.Bucket(indexBucket(tier)).Delete(key(time)))
}

// surplus counts the oldest of a tier's entries, which pass its frames or the rows that it may keep.
// It never goes by their age, so a clock that jumps ahead erases nothing.
func surplus(tier int, entries []entry, mostRows int) int {
	for n, e := range slices.Backward(entries) {
		if mostRows -= e.rows; mostRows < 0 || len(entries)-n > tiers[tier].frames {
			return n + 1
		}
	}
	return 0
}

func (s session) trim(tier, mostRows int) (err error) {
	entries := s.entries(tier)
	for _, e := range entries[:surplus(tier, entries, mostRows)] {
		err = errors.Join(err, s.drop(tier, e.time))
	}
	return err
}

// tierFor returns the first tier, from the finest given on, that reaches back to a time or has all that there is.
func (s session) tierFor(from int64, finest int) int {
	oldest := func(tier int) int64 {
		if k, _ := s.Bucket(indexBucket(tier)).Cursor().First(); k != nil {
			return timeOf(k)
		}
		return s.now
	}
	best := finest
	for t := finest + 1; t < len(tiers) && oldest(best) > from; t++ {
		if oldest(t)+tiers[t].step <= oldest(best) {
			best = t
		}
	}
	return best
}
