package fairshare

import (
	"github.com/vcsched/vcsched/internal/trouble"
)

// The work of the loop that can go wrong.
var (
	listing     = trouble.Key{Kind: "listing"}
	sampling    = trouble.Key{Kind: "sampling"}
	settingCaps = trouble.Key{Kind: "caps"}
	recording   = trouble.Key{Kind: "ledger"}
)
