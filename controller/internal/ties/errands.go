package ties

import (
	"cmp"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/format/definition"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file is about the VMs that vcsched stops and starts when no host has failed.

// WhyNoConfig finds a VM that vcsched has nothing to start from.
func WhyNoConfig(record *pb.VMRecord) *reason.Reason {
	switch {
	case record.Config != "":
		return nil
	case KeepsDefinition(record.Owner) && record.DefinitionDigest == 0 && (record.Wish.GetRestart() || record.Wish.GetAutostart()):
		return reason.DefinitionUnread.With()
	}
	return reason.NoConfig.With(compat.ShellWord(record.Name))
}

// WhyNotAgain says why a VM that vcsched stopped now could not be started again, even on its own host. The VM must have a record.
func WhyNotAgain(vm *picture.VM) *reason.Reason {
	if why := cmp.Or(WhyCannot(vm, (*pb.Capabilities).GetStop), WhyCannot(vm, (*pb.Capabilities).GetStart), WhyNoConfig(vm.Record)); why != nil {
		return why
	}
	guest := definition.Of(vm.Record)
	return cmp.Or(WhyNotOurs(vm.Record, guest), whyOutdated(vm.Record, guest))
}

// besideItsFile reports whether a VM may be started though its home would start it at boot. That is safe
// on the home itself, which never has two guests of one name, so whyErrandStays keeps it there.
func besideItsFile(record *pb.VMRecord, home *picture.Host, startedAgain *reason.Reason) bool {
	return record.Errand != pb.Errand_ERRAND_UNSPECIFIED && startedAgain.Is(reason.Autostarted) && home.Current && !home.Down()
}

// whyErrandStays says why a VM with an errand starts only at home. After a failure, any host is better than none.
func (x *Index) whyErrandStays(record *pb.VMRecord) *reason.Reason {
	switch home := x.home(record); {
	case record.Errand == pb.Errand_ERRAND_UNSPECIFIED:
		return nil
	case record.Errand == pb.Errand_ERRAND_SERVICE, record.Errand == pb.Errand_ERRAND_REBOOT && home.Open():
		return reason.StartsAtHome.With()
	case record.Wish.GetPinned():
		return reason.Pinned.With()
	default:
		return whyStartedAgain(home, record.Name, record.Uuid)
	}
}
