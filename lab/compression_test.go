//go:build xen

package lab_test

import (
	"flag"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/lab"
)

var keepImage = flag.String("keep-image", "", "where TestCompression leaves the memory of its nginx guest")

// TestCompression counts the bytes of a move on the target's own interface. xl save
// writes the stream that xl migrate would send, less any page that is sent twice.
func TestCompression(t *testing.T) {
	c := startCluster(t, boot(t, lab.Options{}), dozing)
	source, target := c.Hosts[0], c.Hosts[1]
	received := func() float64 {
		bytes, _ := strconv.ParseFloat(strings.TrimSpace(on(t, target, "cat /sys/class/net/eth0/statistics/rx_bytes")), 64)
		return bytes
	}
	c.run(t, "set", "shared_disks=/mnt")
	must(t, source.StartGuests(t.Context(), lab.Guest{Name: "linux", Linux: true, Work: lab.Steady(0.01)}))
	must(t, source.StartWebServer(t.Context(), nginx))
	for _, guest := range []string{"linux", nginx.Name} {
		before := received()
		c.move(t, guest, target)
		crossed := received() - before
		expectOnlyOn(t, c, guest, target)
		// 9p cannot write from the mapped pages of a guest, and a pipe can.
		on(t, target, "rm -f /tmp/image; mkfifo /tmp/image; cat /tmp/image >/mnt/saved & xl save "+guest+" /tmp/image && wait")
		saved, err := os.ReadFile(filepath.Join(c.Share, "saved"))
		must(t, err)
		share := crossed / float64(len(saved))
		t.Logf("%s crossed in %.0f bytes, which is %.2f of xl's %d", guest, crossed, share, len(saved))
		must(t, expect(share <= 0.5, "that is over half"))
		if *keepImage != "" {
			must(t, os.WriteFile(*keepImage, saved, 0o600))
		}
	}
	t.Log(c.run(t, "migration", "list"))
}
