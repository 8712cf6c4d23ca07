package terminal

import (
	"strings"
	"testing"
)

func TestColumnsAlignWhateverTheScript(t *testing.T) {
	var text strings.Builder
	table := NewTable(&text, "VM", "HOST")
	table.Row("数据库", "a")
	table.Row("cafe\u0301", "")
	if err := table.Flush(); err != nil || text.String() != "VM      HOST\n数据库  a\ncafe\u0301    -\n" {
		t.Errorf("got %q, %v", &text, err)
	}
}
