package model

import "container/heap"

// A HostQueue hands out hosts, lowest level first.
type HostQueue []HostAtLevel

// A HostAtLevel is an entry of the queue.
type HostAtLevel struct {
	Host  int
	Level float64
}

// Add queues a host, even if it is there already.
func (q *HostQueue) Add(host int, level float64) { heap.Push(q, HostAtLevel{host, level}) }

// Lowest removes the first host.
func (q *HostQueue) Lowest() HostAtLevel { return heap.Pop(q).(HostAtLevel) }

func (q HostQueue) Len() int      { return len(q) }
func (q HostQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }

// Push is for container/heap.
func (q *HostQueue) Push(x any) { *q = append(*q, x.(HostAtLevel)) }

func (q HostQueue) Less(i, j int) bool {
	return q[i].Level < q[j].Level || q[i].Level == q[j].Level && q[i].Host < q[j].Host
}

// Pop is for container/heap.
func (q *HostQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
