// Package sim is a simulated Xen host. It divides CPU by caps and weights, shows
// what Xen would show of that, and lets tests read what Xen cannot know.
//
// A host has no goroutine. It catches up with time.Now when it is asked
// something, so it is free while idle and works in testing/synctest bubbles.
//
// # Calibration against the lab
//
// The simulated host divides CPU as a fluid, and takes these from the lab:
//
//   - New values take effect within 10 ms, which is how much longer a cap takes to settle in the lab
//     than an instant change would.
//   - Shares are exact, since the lab's steady error under credit2 is below a tenth of a point.
//   - A guest is awake for its use divided by the speed that it is allowed, and always once that
//     is below its need. Its work comes in lumps, every 30 to 130 ms.
//   - Credit ignores the weights of guests that are pinned to a small part of its pool.
//   - Under credit2, a weight below a twentieth of the highest counts as a twentieth, which is the limit
//     in credit2's source. In the lab, a guest with a thousandth still gets about a tenth of a core. That
//     is for the default rate limit. At 10 ms the lab's ratio is under two, so tests must not rest on
//     weights alone to hold a guest back.
//
// It leaves out time slices and the emulator's stalls. So it is kinder than one real core.
// Package sliced plays those over it, with run queues and the rate limit.
package sim
