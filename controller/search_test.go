package controller_test

import (
	"strings"
	"testing"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestASearchMatchesNoUUIDByChance(t *testing.T) {
	inWorld(t, "", func(w *world) {
		w.addHost("h1", 8, "www", "zzz")
		settle()
		search := func(text string) []*pb.VM {
			response, err := w.ListVMs(w.ctx, &pb.ListVMsRequest{Search: text})
			w.must(nil, err)
			return response.Vms
		}
		uuid := search("www")[0].Uuid
		for text, want := range map[string]int{"": 2, "W": 1, uuid[:2]: 0, uuid[9:]: 0, uuid[:8]: 1, strings.ToUpper(uuid): 1} {
			w.expect("VMs that match "+text, len(search(text)), want)
		}
	})
}
