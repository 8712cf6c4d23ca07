package api

import (
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/ties"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// changeTies lifts and restores the ties of an edited record. Only one that the VM has can be lifted, so a slip is refused.
func changeTies(changes *[]string, vm *picture.VM, record *pb.VMRecord, request *pb.UpdateVMRequest) error {
	for _, name := range request.RestoreTies {
		i := slices.Index(record.Wish.GetLifted(), name)
		if i < 0 {
			return refusal.Invalid("the tie %.200q of %s is not lifted; these are: %q", name, vm.Name, record.Wish.GetLifted())
		}
		record.Wish.Lifted, *changes = slices.Delete(record.Wish.GetLifted(), i, i+1), append(*changes, "the tie "+name+" holds again")
	}
	for _, name := range request.LiftTies {
		if slices.Contains(record.Wish.GetLifted(), name) {
			continue
		}
		if has := ties.Liftable(vm, record); !slices.Contains(has, name) {
			return refusal.Invalid("%s has no tie %.200q; these can be lifted: %q", vm.Name, name, has)
		}
		record.Wish.Lifted, *changes = append(record.Wish.GetLifted(), name), append(*changes, "the tie "+name+" is lifted")
	}
	return nil
}
