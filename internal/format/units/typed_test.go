package units

import (
	"strings"
	"testing"
	"time"
)

func checkReads[T comparable](t *testing.T, parse func(string) (T, error), values map[string]T, refusals map[string]string) {
	t.Helper()
	for text, want := range values {
		if got, err := parse(text); got != want || err != nil {
			t.Errorf("%q is read as %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range refusals {
		if got, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q is read as %v, %v; want a refusal with %q", text, got, err, want)
		}
	}
}

func TestBitsAreNotBytes(t *testing.T) {
	checkReads(t, ParseRate, map[string]int64{
		"1Gb/s": 125e6, "1Gbit/s": 125e6, "1Gbps": 125e6, "1 gbps": 125e6, "1gbit": 125e6, "1Gb": 125e6, "100 Mbits/sec": 125e5, "2.5 GBit/s": 3125e5,
		"8Gib/s": GiB, "8Mibit/s": MiB, "8000bps": 1000, "100MB/s": 1e8, "100MBps": 1e8, "100 MiB / s": 100 * MiB, "100M": 100 * MiB,
		"100": 100 * MiB, "0": 0, "0Gbit/s": 0, "1GB/S": 1e9,
	}, map[string]string{
		"100mb/s": "100Mbit/s or 100MB/s", "1gb": "bits or bytes", "1gib/s": "1GiB/s", "1GBPS": "bits or bytes", "1Gps": "not a rate", "1GB/h": "not a rate",
		"1bit/s": "less than one byte", "0.1B/s": "less than one byte", "2,5Gbit/s": "comma", "-1Gb/s": "negative", "": "not a rate", "off": "not a rate",
	})
	checkReads(t, ParseSize, map[string]int64{"4gb": 4e9, "4GB": 4e9, "4gib": 4 * GiB, "512b": 512},
		map[string]string{"4Gb": "bits", "512 Mb": "bits", "4Gib": "bits", "4gbit": "bits", "64bits": "bits"})
}

func TestDurationsAsTyped(t *testing.T) {
	checkReads(t, ParseDuration, map[string]time.Duration{
		"30m": 30 * time.Minute, " 30 min ": 30 * time.Minute, "2h 30m": 150 * time.Minute, "1.5d": 36 * time.Hour, "2 Days": 48 * time.Hour, "1d12h": 36 * time.Hour,
		".5s": time.Second / 2, "0": 0, "-1m": -time.Minute, "250ms": time.Second / 4, "2H": 2 * time.Hour,
	}, map[string]string{
		"": "not a duration", "30": "not a duration", "1h30": "not a duration", "1M": "not a duration", "1 month": "not a duration", "1,5h": "comma",
		"999999d": "too long", "100000d 100000d": "too long",
	})
}

func TestNumbersAsTyped(t *testing.T) {
	checkReads(t, ParseNumber, map[string]float64{" .5 ": 0.5, "1e3": 1000, "-2": -2},
		map[string]string{"1,5": "comma", "1,000": "comma", "0x10": "not a number", "1_0": "not a number", "": "not a number", "nan": "finite", "1e999": "too large"})
	checkReads(t, ParseCount, map[string]uint32{"010": 10, "4": 4}, map[string]string{"1,000": "comma", "2.5": "whole", "-1": "whole", "5e9": "whole"})
}

func FuzzTyped(f *testing.F) {
	for _, seed := range []string{"1Gbit/s", "100 MB/s", "1d 2h", "1.5 min"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if rate, err := ParseRate(text); err == nil {
			if again, err := ParseRate(ExactSize(rate) + "/s"); again != rate || err != nil {
				t.Errorf("the rate %q is %d, and then %d, %v", text, rate, again, err)
			}
		}
		if length, err := ParseDuration(text); err == nil {
			if again, err := ParseDuration(FormatDuration(length)); again != length || err != nil {
				t.Errorf("the duration %q is %v, and then %v, %v", text, length, again, err)
			}
		}
	})
}
