package xenctl

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const (
	shownResources = `resource web {
    _this_host {
        address			ipv4 192.0.2.11:7789;
        volume 0 {
            device			minor 3;
            disk {
                fencing         	resource-and-stonith;
            }
        }
    }
}
resource pair {
    _this_host {
        volume 0 {
            device			minor 4;
        }
        volume 1 {
            device			minor 5;
        }
    }
}
resource ganetis {
    _this_host {
        volume 0 {
            device			minor 6;
        }
    }
}
`
	resourceFiles = `<config><resource name="web">
	<host name="a"><address family="ipv4" port="7789">192.0.2.11</address></host><host name="b"><address family="ipv4" port="7789">192.0.2.12</address></host>
</resource><resource name="pair">
	<host name="a"><address port="7790">192.0.2.11</address></host><host name="b"><address port="7790">192.0.2.12</address></host>
	<section name="net"><option name="allow-two-primaries"/></section>
</resource></config>`
	others = `
 4: cs:Connected ro:Primary/Secondary ds:UpToDate/UpToDate C r-----
 5: cs:SyncSource ro:Primary/Secondary ds:UpToDate/Inconsistent C r-----
 6: cs:Connected ro:Primary/Secondary ds:UpToDate/UpToDate C r-----
`
)

// scriptedDRBD has the resource web in a state, and notes the commands that change anything.
func scriptedDRBD(t *testing.T, state string) (d *drbd, ran *[]string) {
	d, ran = newDRBD(dom0(t, map[string]string{"proc/drbd": "version: 8.4.11\n 3: " + state + " r-----" + others})), new([]string)
	d.command = func(_ context.Context, words ...string) (string, error) {
		answer, reads := map[string]string{"show": shownResources, "dump-xml": resourceFiles}[words[1]]
		if !reads {
			*ran = append(*ran, strings.Join(words, " "))
		}
		return answer, nil
	}
	return d, ran
}

func TestAMirrorIsInSyncOnlyIfEachWriteReachesBothCopies(t *testing.T) {
	for state, want := range map[string][3]bool{ // linked, current, in sync
		"cs:Connected ro:Primary/Secondary ds:UpToDate/UpToDate C":        {true, true, true},
		"cs:VerifyS ro:Primary/Secondary ds:UpToDate/UpToDate C":          {true, true, true},
		"cs:Connected ro:Primary/Secondary ds:UpToDate/UpToDate A":        {true, true, false},
		"cs:Connected ro:Primary/Secondary ds:UpToDate/Diskless C":        {true, true, false},
		"cs:SyncTarget ro:Secondary/Primary ds:Inconsistent/UpToDate C":   {true, false, false},
		"cs:WFConnection ro:Secondary/Unknown ds:Outdated/DUnknown C":     {false, false, false},
		"cs:StandAlone ro:Primary/Unknown ds:UpToDate/DUnknown  ":         {false, true, false},
		"cs:WFReportParams ro:Secondary/Unknown ds:Consistent/DUnknown C": {false, true, false},
	} {
		d, _ := scriptedDRBD(t, state)
		mirrors, err := d.Mirrors(t.Context())
		if err != nil || len(mirrors) != 2 {
			t.Fatalf("got %+v, %v; want the two resources that have files", mirrors, err)
		}
		web, pair := mirrors[0], mirrors[1]
		if got := [3]bool{web.Linked, web.Current, web.InSync}; got != want || !web.Freezes {
			t.Errorf("%s: got %+v", state, web)
		}
		if pair.InSync || pair.Freezes || len(pair.Devices) != 2 || !strings.HasPrefix(pair.State, "SyncSource") || pair.Mark == web.Mark {
			t.Errorf("a resource with one volume behind is %+v", pair)
		}
	}
}

func TestTwoPrimariesGoBackToWhatTheFileSays(t *testing.T) {
	d, ran := scriptedDRBD(t, "cs:Connected ro:Primary/Secondary ds:UpToDate/UpToDate C")
	for _, resource := range []string{"web", "pair"} {
		if err := d.AllowTwoPrimaries(t.Context(), resource, false); err != nil {
			t.Error(err)
		}
	}
	if err := d.SetPrimary(t.Context(), "--force", true); err == nil || strings.Join(*ran, "; ") != "drbdadm net-options --allow-two-primaries=no web" {
		t.Errorf("it ran %q, and ended with %v", *ran, err)
	}
}

func TestTheHandlerWaitsForLeave(t *testing.T) {
	for state, want := range map[string]string{
		"cs:WFConnection ro:Primary/Unknown ds:UpToDate/DUnknown C":   "",
		"cs:WFConnection ro:Secondary/Unknown ds:UpToDate/DUnknown C": "gives no leave",
		"cs:Connected ro:Primary/Secondary ds:UpToDate/UpToDate C":    "is connected",
	} {
		d, _ := scriptedDRBD(t, state)
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			defer time.AfterFunc(time.Minute, func() { _ = d.LetAlone(t.Context(), "web", true) }).Stop()
			err := d.awaitLeave(t.Context(), "web")
			if want == "" && (err != nil || time.Since(began) < time.Minute) || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
				t.Errorf("%s: after %v, got %v; want %q", state, time.Since(began), err, want)
			}
		})
		if _, err := os.Stat(filepath.Join(d.root, "run/vcsched-drbd/web.asking")); err == nil {
			t.Error("it still seems to ask")
		}
	}
}
