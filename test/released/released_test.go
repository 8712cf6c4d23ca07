package released_test

import (
	"os"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/test/released"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAListMayOnlyGrow(t *testing.T) {
	if *released.Recording != "" {
		t.Skip("this would record too")
	}
	t.Chdir(t.TempDir())
	if released.Hold("schema", []string{"a"}) == nil {
		t.Error("a missing record passes")
	}
	must(t, os.Mkdir("testdata", 0o755))
	must(t, os.WriteFile("testdata/1.schema", []byte("a int\r\nb int\n"), 0o644))
	must(t, released.Hold("schema", []string{"c int", "b int", "a int"}))
	if err := released.Hold("schema", []string{"a int", "b bool"}); err == nil || !strings.HasSuffix(err.Error(), "gone: b int") {
		t.Errorf("a changed line gives %v", err)
	}
}
