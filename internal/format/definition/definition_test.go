package definition

import (
	"strings"
	"testing"
)

func TestTasksShareOnlyDisksThatNobodyWrites(t *testing.T) {
	for disks, want := range map[string]string{
		`'/{name},,xvda', '/base,,xvdb,ro', ',hdc:cdrom,r'`: "",
		`'/{job},,xvda'`:                    `"j-0" and "j-1" would both write the disk "/j"`,
		`'/{task}/../a,,xvda'`:              `both write the disk "/a"`,
		`'/d{task},,xvda', '//d0,,xvdb,ro'`: `one would write, the disk "/d0"`,
	} {
		got := ""
		if _, err := Tasks("disk = ["+disks+"]", "j", []uint32{0, 1}); err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", disks, got, want)
		}
	}
}

func TestADefinitionIsItsVMsWhateverItsTextSays(t *testing.T) {
	const text, id = "name = 'other'\nmemory = 512\nvcpus = 2\ndisk = ['vdev=xvda,target=rbd:vms/db:key=HUSH']", "4f45abce-fd55-11f1-9f62-525400000101"
	d, err := For(text, "db", id)
	if name, uuid := Claims(d.Text); err != nil || name != "db" || uuid != id || d.VCPUs != 2 || d.Footprint <= 512<<20 {
		t.Errorf("got %+v, %v", d, err)
	}
	if facts := d.Facts().String(); !strings.Contains(facts, "rbd:vms/db") || strings.Contains(facts, "HUSH") || !strings.Contains(d.Text, "HUSH") {
		t.Errorf("the facts are %s, and the text is %s", facts, d.Text)
	}
}
