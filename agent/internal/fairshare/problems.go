package fairshare

import (
	"context"
	"errors"

	"github.com/vcsched/vcsched/internal/trouble"
)

// The work of the loop that can go wrong.
var (
	listing       = trouble.Key{Kind: "listing"}
	sampling      = trouble.Key{Kind: "sampling"}
	settingCaps   = trouble.Key{Kind: "caps"}
	recording     = trouble.Key{Kind: "ledger"}
	readingConfig = trouble.Key{Kind: "config"}
	readingDom0   = trouble.Key{Kind: "dom0"}
)

// unlessStopping drops an error that only comes of the loop being stopped.
func unlessStopping(ctx context.Context, err error) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return nil
	}
	return err
}
