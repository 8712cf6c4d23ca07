package xenctl

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"
)

const (
	someUUID = "4f45abce-fd55-11f1-9f62-525400000101"

	xlInfo = `host                   : host1
hw_caps                : 178bf3fd:80002001:00000007
virt_caps              : pv hvm hap shadow gnttab-v1
total_memory           : 1535
free_memory            : 984
xen_version            : 4.17.5
xen_commandline        : console=com1 dom0_mem=512M,max:512M
`
	xlVCPUs = `Name                                ID  VCPU   CPU State   Time(s) Affinity (Hard / Soft)
Domain-0                             0     0    0   r--      55.3  0 / all
db 7 7                              12     0    1   ---       5.2  1,4-6 / all
db 7 7                              12     1    2   -b- 1234567.0  all / 2
db 7 7                              12     2    -   --p       0.0  all / all
`
	xlPools    = "Name               CPUs   Sched     Active   Domain count\nPool-0               2   credit2       y          3\na pool with a name 12  0      null       y          0\n"
	xlPoolCPUs = "Name               CPU list\nPool-0             0,1\na pool with a name 12\n"
)

var somePools = []Pool{{ID: 0, Name: "Pool-0"}, {ID: 3, Name: "a very long Pool-0"}}

// listRow prints a row with xl's own format.
func listRow(name string, id int, state, pool string) string {
	return fmt.Sprintf("%-40s %5d %5d %5d     %s  %8.1f %s %8s %16s%16s\n", name, id, 512, 2, state, 53.8, someUUID, "-", "-", pool)
}

func TestParseDomains(t *testing.T) {
	for _, c := range []struct {
		name, state, pool string
		want              Domain
	}{
		{"web", "r-----", "Pool-0", Domain{Name: "web"}},
		{"a 1 2 3", "------", "a very long Pool-0", Domain{Name: "a 1 2 3", Pool: 3}},
		{strings.Repeat("n", 60), "--p---", "Pool-0", Domain{Name: strings.Repeat("n", 60), State: Paused}},
		{"two\nlines", "---ss-", "Pool-0", Domain{Name: "two\nlines", State: Suspended}},
		{"crashed", "---sc-", "Pool-0", Domain{Name: "crashed", State: Dying}},
		{"(null)", "--pssd", "(null)", Domain{State: Dying}},
	} {
		want := c.want
		want.ID, want.UUID, want.Memory, want.OnlineVCPUs, want.CPUTime = 7, someUUID, 512<<20, 2, 53800*time.Millisecond
		if got, err := parseDomains("Name\n"+listRow(c.name, 7, c.state, c.pool), somePools); err != nil || len(got) != 1 || got[0] != want {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
	whole := "Name\n" + listRow("Domain-0", 0, "r-----", "Pool-0")
	for _, bad := range []string{"", "Name\n", whole + whole[5:60], "Name\n" + listRow("web", 70000, "r-----", "Pool-0")} {
		if got, err := parseDomains(bad, somePools); err == nil {
			t.Errorf("%q was read as %+v", bad, got)
		}
	}
}

func TestParseVCPUs(t *testing.T) {
	got, err := parseVCPUs(xlVCPUs)
	want := []listedVCPU{
		{VCPU{Online: true, CPUTime: 5200 * time.Millisecond}, []int{1, 4, 5, 6}},
		{VCPU{Online: true, Blocked: true, CPUTime: 1234567 * time.Second}, nil},
		{},
	}
	if err != nil || !reflect.DeepEqual(got[12], want) || !got[0][0].Running {
		t.Errorf("got %+v, %v", got, err)
	}
	if affinity(want) != nil || !reflect.DeepEqual(affinity([]listedVCPU{want[0], got[0][0], want[0]}), []int{0, 1, 4, 5, 6}) {
		t.Error("a guest's affinity is not the union of its vCPUs'")
	}
}

func TestParseHost(t *testing.T) {
	got, err := parseInfo(xlInfo)
	want := Host{XenVersion: "4.17.5", ThreadsPerCore: 1, MigratesPV: true, TotalMemory: 1535 << 20, FreeMemory: 984 << 20, CPUFeatures: []uint32{0x178bf3fd, 0x80002001, 7}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	pools := []Pool{{Name: "Pool-0"}, {ID: 2, Name: "a pool with a name 12"}}
	wantPools := []Pool{{0, "Pool-0", "credit2", []int{0, 1}}, {2, "a pool with a name 12", "null", nil}}
	if err := parsePools(xlPools, xlPoolCPUs, pools); err != nil || !reflect.DeepEqual(pools, wantPools) {
		t.Errorf("got %+v, %v", pools, err)
	}
}

func TestParseParams(t *testing.T) {
	const heading = "Name                                ID Weight  Cap\n"
	if got, err := parseParams(heading + "web 1 2                              7    300   45\n"); err != nil || got != (Params{300, 45}) {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := parseParams(heading); err == nil {
		t.Errorf("a heading alone was read as %+v", got)
	}
}

func TestGuestMemoryIsNotTrusted(t *testing.T) {
	if got := parseGuestMemory("2048\n", "1024"); got != (GuestMemory{2 << 20, 1 << 20}) {
		t.Errorf("got %+v", got)
	}
	for _, bad := range [][2]string{{"1", "2"}, {"-1", "-2"}, {"9223372036854775807", "1"}, {"1e3", "1"}, {"5", ""}} {
		if got := parseGuestMemory(bad[0], bad[1]); got != (GuestMemory{}) {
			t.Errorf("%q was read as %+v", bad, got)
		}
	}
}

func FuzzParsers(f *testing.F) {
	for _, seed := range []string{xlInfo, xlVCPUs, xlPools, xlPoolCPUs, xlConfig, "Name\n" + listRow("web", 1, "r-----", "Pool-0")} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, output string) {
		domains, _ := parseDomains(output, somePools)
		for _, d := range domains {
			if d.Memory < 0 || d.CPUTime < 0 {
				t.Errorf("a domain overflowed: %+v", d)
			}
		}
		if host, _ := parseInfo(output); host.TotalMemory < 0 || host.FreeMemory < 0 {
			t.Errorf("a host overflowed: %+v", host)
		}
		if config, err := parseConfig(output); err == nil {
			config.summary(1)
		}
		_, _ = parseVCPUs(output)
		_, _ = parseParams(output)
		_ = parsePools(output, output, []Pool{{Name: "Pool-0"}, {Name: "a"}})
		monitoredGuest(output, 1)
	})
}

func FuzzAnyNameIsReadBack(f *testing.F) {
	f.Add("web  12   512     2     r-----      53.8")
	f.Fuzz(func(t *testing.T, name string) {
		if name == "(null)" || strings.HasSuffix(name, " ") || strings.Contains(name, "\n") {
			return // xl's output cannot tell these from other names
		}
		got, err := parseDomains("Name\n"+listRow(name, 7, "r-----", "Pool-0"), somePools)
		if err != nil || len(got) != 1 || got[0].Name != name || got[0].ID != 7 {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}

func TestDom0IsUnsizedWithoutItsOption(t *testing.T) {
	for options, want := range map[string]bool{"placeholder": true, "dom0_max_vcpus=1": true, "placeholder dom0_mem=2G,max:2G": false, "dom0-mem=1G": false} {
		if host, err := parseInfo(xlInfo + "\nxen_commandline : " + options + "\n"); err != nil || host.UnsizedDom0 != want {
			t.Errorf("%s: got %t, %v", options, host.UnsizedDom0, err)
		}
	}
}
