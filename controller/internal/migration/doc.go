// Package migration commits live moves, and takes each through its phases.
//
// The moves that are committed together are a plan. Each is queued until its turn, and is
// checked again as it starts. An account is what one end, the source or the target, says
// about a move; an end has closed once its stream is over for good. A move that has stopped
// copying is settled by the verdict of both accounts, and stays in doubt for as long as they
// leave open which copy is the guest.
//
// # Phases
//
//   - Queued: its memory is reserved, and plans count on its bytes. It is granted those when its turn comes.
//   - Preparing: the target checks memory, bridges, name and UUID, and becomes ready.
//   - Copying: both ends check the guest's owner and ties afresh. The source sends the guest,
//     once, over a stream that the agents own. It is then done, or else unknown.
//   - Unknown: something broke or was cancelled. Each end closes its stream, waits for xl to
//     exit, and tells what it holds. The table below gives the verdict.
//   - Finishing: the source destroys its suspended copy, and the move is done.
//   - Rolling back: the source resumes its suspended copy, and the move has failed.
//
// The target's agent holds back the source's permission to run the guest until it has recorded it
// on disk. So it always knows whether its copy may have run. When it closes, it destroys a copy
// that never ran, and unpauses one that xl had accepted and left paused for 10 s.
//
//	The source holds   The target holds              Verdict
//	a live guest       nothing                       failed; the guest never left
//	nothing            a live guest                  done
//	a suspended copy   a live guest                  finishing
//	a suspended copy   nothing; its copy never ran   rolling back
//	a suspended copy   nothing; its copy may have    alert, and wait for the operator
//	anything           it has not answered           alert, and wait for it or for a fence
//
// A migration is cut by closing its stream: on migration cancel, at migration_deadline, after
// idle_timeout of silence, or at the end of its grant. If the handover has begun, the cut
// waits up to 10 s for it, so a cancelled move can still arrive. A source that crashed or was
// fenced has lost count, and is charged its whole grant.
package migration
