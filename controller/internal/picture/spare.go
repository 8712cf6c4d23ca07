package picture

import "google.golang.org/protobuf/proto"

// SupposingSpareHosts pictures the cluster as if it kept room for so many failed hosts, or for none.
func (p *Picture) SupposingSpareHosts(hosts uint32) *Picture {
	supposed := *p
	supposed.Settings = proto.CloneOf(p.Settings)
	supposed.Settings.NPlusOne, supposed.Settings.SpareHosts = new(hosts > 0), new(max(hosts, 1))
	return &supposed
}
