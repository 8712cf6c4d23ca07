package compat

import (
	"slices"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Holding returns the first of some ties that the guest's operator has not lifted, or nil.
func Holding(ties []*pb.Tie, lifted []string) *pb.Tie {
	for _, tie := range ties {
		if !slices.Contains(lifted, tie.Name) {
			return tie
		}
	}
	return nil
}

// ToProve returns the disks that another host must show to be the same there: those that are
// paths, unless the guest's operator has vouched for them by lifting their ties.
func ToProve(disks []*pb.Disk, lifted []string) []*pb.Disk {
	return slices.DeleteFunc(slices.Clone(disks), func(fact *pb.Disk) bool {
		disk := DiskOf(fact)
		return !disk.IsPath() || slices.Contains(lifted, disk.TieName())
	})
}
