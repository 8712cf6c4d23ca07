package units

import (
	"strings"
	"testing"
)

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"4GiB": 4 << 30, "4G": 4 << 30, "4gib": 4 << 30, "4Gi": 4 << 30, " 4 GIB ": 4 << 30, "4\u00a0GiB": 4 << 30,
		"4GB": 4e9, "4gb": 4e9, "4096": 4 << 30, "0": 0, "1.5g": 3 << 29, ".5": 1 << 19,
		"1e3": 1000 << 20, "512B": 512, "0.1GB": 1e8, "+2k": 2048, "1024PiB": MaxSize,
		"9007199254740993B": 1<<53 + 1,
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestParseSizeNamesTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"": "not a size", "GiB": "not a size", "4 gigs": "not a size", "1,5G": "comma", "0x10": "not a size",
		"nan": "not a size", "inf": "not a size", ".inf": "not a size", "1_000": "not a size", "4G4": "not a size",
		"-1": "negative", "-0.5GiB": "negative", "1025PiB": "too large", "1e999": "too large",
		strings.Repeat("9", 100): "too long",
	} {
		if _, err := ParseSize(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseSize(%q): got %v, want %q", text, err, want)
		}
	}
}

func TestFormatSize(t *testing.T) {
	for bytes, want := range map[int64]string{
		0: "0B", 1023: "1023B", 1024: "1KiB", 3 << 29: "1.5GiB", 4e9: "3.73GiB", -2 << 20: "-2MiB",
	} {
		if got := FormatSize(bytes); got != want {
			t.Errorf("FormatSize(%d) = %q, want %q", bytes, got, want)
		}
	}
}

func FuzzParseSize(f *testing.F) {
	for _, seed := range []string{"4GiB", "1.5 gb", "4096", "1e9", "9007199254740993B"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		bytes, err := ParseSize(text)
		if err != nil {
			return
		}
		if again, err := ParseSize(ExactSize(bytes)); again != bytes || err != nil {
			t.Fatalf("%q is %d, but %q is %d, %v", text, bytes, ExactSize(bytes), again, err)
		}
	})
}
