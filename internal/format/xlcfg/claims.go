package xlcfg

import (
	"fmt"
	"strings"

	"github.com/vcsched/vcsched/xenctl"
)

// DiskClaims records who uses which disk. Start from DiskClaims{}.
type DiskClaims map[string]claim

type claim struct {
	guest  string
	writes bool
}

// Add records a guest's disks. It fails if one is then both written and shared,
// and the claims are of no further use.
func (claims DiskClaims) Add(guest string, disks []Disk) error {
	for _, disk := range disks {
		if disk.Target == "" {
			continue
		}
		id := disk.ID()
		key := id
		if strings.HasSuffix(id, xenctl.Withheld) { // what is not shown may be what tells two disks apart
			key += disk.Target
		}
		if other, used := claims[key]; used && (other.writes || disk.Writable) {
			verb := "share, and one would write,"
			if other.writes && disk.Writable {
				verb = "both write"
			}
			return fmt.Errorf("%q and %q would %s the disk %q: put {name} or {task} in its target, or make it read-only",
				other.guest, guest, verb, id)
		}
		claims[key] = claim{guest, disk.Writable}
	}
	return nil
}
