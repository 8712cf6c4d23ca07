package picture

import pb "github.com/vcsched/vcsched/proto/vcsched/v1"

// ClassOf returns the class that a VM was given, or else its default. The record may be nil.
func ClassOf(record *pb.VMRecord) pb.Class {
	switch {
	case record.GetWish().GetClass() != pb.Class_CLASS_UNSPECIFIED:
		return record.Wish.GetClass()
	case record.GetJob() != "":
		return pb.Class_CLASS_BATCH
	}
	return pb.Class_CLASS_AUTO
}
