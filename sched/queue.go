package sched

import "container/heap"

// A hostQueue hands out hosts, lowest level first.
type hostQueue []hostAtLevel

type hostAtLevel struct {
	host  int
	level float64
}

func (q *hostQueue) add(host int, level float64) { heap.Push(q, hostAtLevel{host, level}) }

func (q *hostQueue) lowest() hostAtLevel { return heap.Pop(q).(hostAtLevel) }

func (q hostQueue) Len() int      { return len(q) }
func (q hostQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *hostQueue) Push(x any)   { *q = append(*q, x.(hostAtLevel)) }

func (q hostQueue) Less(i, j int) bool {
	return q[i].level < q[j].level || q[i].level == q[j].level && q[i].host < q[j].host
}

func (q *hostQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
