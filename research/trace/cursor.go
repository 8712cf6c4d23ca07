package trace

import (
	"sort"
	"time"
)

// Absent is the need of a VM before its start and after its end.
const Absent = -1.0

// window is how many of each VM's samples a cursor holds.
const window = 128

// Cursor reads a trace of VMs step by step. Several may run at once.
type Cursor struct {
	trace *Trace
	step  int
	lanes []lane
	needs []float64
}

type lane struct {
	unread   extent
	buffer   []sample
	position int
	need     float32
}

// Cursor starts before the first step.
func (t *Trace) Cursor() *Cursor {
	c := &Cursor{trace: t, lanes: make([]lane, len(t.VMs)), needs: make([]float64, len(t.VMs))}
	for i, vm := range t.VMs {
		c.lanes[i].unread = vm.samples
	}
	return c
}

// Next returns each VM's need in the next step, in cores, valid until the next
// call. That is the sample in force at the middle of the step: a mean would blur
// the peaks of a trace whose clock drifts.
func (c *Cursor) Next() ([]float64, error) {
	middle := time.Duration(c.step)*c.trace.Step + c.trace.Step/2
	c.step++
	for i := range c.lanes {
		if vm := &c.trace.VMs[i]; middle < vm.Start || middle >= vm.End {
			c.needs[i], c.lanes[i].buffer = Absent, nil
			continue
		}
		if err := c.lanes[i].advance(c.trace.spool, middle.Seconds()); err != nil {
			return nil, err
		}
		c.needs[i] = float64(c.lanes[i].need)
	}
	return c.needs, nil
}

func (l *lane) advance(s *spool, to float64) (err error) {
	for {
		for ; l.position < len(l.buffer); l.position++ {
			if l.buffer[l.position].at > to {
				return nil
			}
			l.need = l.buffer[l.position].need
		}
		count := min(l.unread.count, window)
		if count == 0 {
			return nil
		}
		if l.buffer, err = s.load(l.buffer[:0], extent{l.unread.offset, count}); err != nil {
			return err
		}
		l.position, l.unread = 0, extent{l.unread.offset + int64(count)*sampleSize, l.unread.count - count}
	}
}

// Loop loads one VM's need, in cores, as a function of the time since its start
// that begins again at its end. The function outlives the trace.
func (t *Trace) Loop(vm VM) (func(age time.Duration) float64, error) {
	samples, err := t.spool.load(nil, vm.samples)
	if err != nil {
		return nil, err
	}
	return func(age time.Duration) float64 {
		at := (vm.Start + age%(vm.End-vm.Start)).Seconds()
		later := sort.Search(len(samples), func(i int) bool { return samples[i].at > at })
		return float64(samples[max(later-1, 0)].need)
	}, nil
}
