package trace

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"golang.org/x/text/encoding/unicode"
)

// summary writes a trace as its step, then each VM's name, MiB and needs.
func summary(t testing.TB, trace *Trace) string {
	t.Helper()
	defer trace.Close()
	needs, cursor := make([][]float64, len(trace.VMs)), trace.Cursor()
	for range trace.Steps {
		step, err := cursor.Next()
		if err != nil {
			t.Fatal(err)
		}
		for i, need := range step {
			needs[i] = append(needs[i], need)
		}
	}
	text := trace.Step.String()
	for i, vm := range trace.VMs {
		text += fmt.Sprintf(" %s %d %.4g", vm.Name, vm.Memory>>20, needs[i])
	}
	return text
}

func readText(text string, options Options) (*Trace, error) {
	return Read("t.csv", strings.NewReader(text), options)
}

func zip(text string) string {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, _ = io.WriteString(w, text)
	w.Close()
	return zipped.String()
}

const (
	clean     = "time,vm,cpu,memory\n0,café,0.5,2048\n300,café,1.125,2048\n600,café,2,2048\n"
	cleanRead = "5m0s café 2048 [0.5 1.125 2]"
)

// timed is the clean table with other times.
func timed(a, b, c string) string {
	return fmt.Sprintf("time;vm;cpu;memory\n%s;café;0.5;2048\n%s;café;1.125;2048\n%s;café;2;2048\n", a, b, c)
}

func spellings() map[string]string {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.NewReplacer(",", "\t", "\n", "\r\n").Replace(clean))
	return map[string]string{
		"clean":             clean,
		"gzip":              zip(clean),
		"UTF-16 with tabs":  wide,
		"decomposed accent": strings.Replace(clean, "é", "e\u0301", 1),
		"no header":         strings.SplitN(clean, "\n", 2)[1],
		"spaces":            strings.ReplaceAll(clean, ",", "   "),
		"title and gaps":    "\ufeffsep=;\nCPU use, March;;;\n;;;\nTime;VM;CPU;Memory\n0;café;0,5;2.048\n\n;;;\n300;café;1,125;2.048\n600;café;2;2 048\nTotal;;3,625;\n",
		"late decimal mark": "time;vm;cpu;memory\n300;café;1,125;2048\n0;café;0,5;2048\n600;café;2;2048\n",
		"quoted commas":     "time,vm,cpu,memory\n0,café,\"0,5\",2048\n300,café,\"1,125\",2048\n600,café,2,2048\n",
		"units and order":   "RAM (GiB),Note,CPU [%],Guest,Time (min)\n2,\"a\nb\",200,café,10\n2,,50,café,0\n2,,112.5,café,5\n",
		"units in cells":    "time,vm,cpu,memory\n0s,café,50%,2G\n5m,café,1.125,2 GiB\n10m,café,2 cores,1GiB\n",
		"date and time":     "date,time,vm,cpu (cores),memory\n2024-03-01,23:55,café,0.5,2048\n2024-03-02,0:00,café,1.125,2048\n2024-03-02,0:05,café,2,2048\n",
		"repeats":           clean + "time,vm,cpu,memory\n600,café,2,2048\n",
		"drifting clock":    timed("0", "301", "601"),
		"milliseconds":      timed("1710287400000", "1710287700000", "1710288000000"),
		"spreadsheet days":  timed("45363.99652778", "45364", "45364.00347222"),
		"zones":             timed("2024-03-31T01:55:00+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31 01:05:00.000Z"),
		"day first, late":   timed("12/03/2024 23:55", "13/03/2024", "13/03/2024 00:05"),
		"month first, late": timed("3/12/24 11:55 PM", "3/13/24 12:00 AM", "3/13/24 12:05 AM"),
		"one unclear date":  timed("01/02/2024 10:00", "01/02/2024 10:05", "01/02/2024 10:10"),
		"dots":              timed("01.02.2024 23:55", "02.02.2024 00:00", "02.02.2024 00:05"),
		"month names":       timed("Feb 29, 2024 23:55", "1-Mar-24 00:00", "Friday, 1 March 2024 00:05"),
		"times of day":      timed("23:55:00", "24:00:00", "24:05:00"),
	}
}

func TestEverySpellingReadsTheSame(t *testing.T) {
	for name, text := range spellings() {
		trace, err := readText(text, Options{})
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := summary(t, trace); got != cleanRead {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestOptionsSettleWhatIsAmbiguous(t *testing.T) {
	for _, c := range []struct {
		text, doubt string
		options     Options
		want        string
	}{
		{timed("01/02/2024 23:55", "01/03/2024 00:00", "01/03/2024 00:05"), "line 2: the date \"01/02/2024\" could have", Options{DateOrder: "mdy"}, cleanRead},
		{"time;vm;cpu\n900;a;1\n1.200;a;2\n", "line 3: \"1.200\" could be about 1 or 1200", Options{DecimalMark: ","}, "5m0s a 0 [1 2]"},
		{"time;vm;cpu\n0;a;1,250\n60;a;2\n", "line 2: \"1,250\" could be about 1 or 1250", Options{DecimalMark: ","}, "1m0s a 0 [1.25 2]"},
	} {
		if _, err := readText(c.text, Options{}); err == nil || !strings.Contains(err.Error(), c.doubt) {
			t.Errorf("want %q, got %v", c.doubt, err)
		}
		if trace, err := readText(c.text, c.options); err != nil || summary(t, trace) != c.want {
			t.Errorf("with %+v: %v", c.options, err)
		}
	}
}

func TestErrorsNameTheCauseAndThePlace(t *testing.T) {
	for want, text := range map[string]string{
		"t.csv: line 5: the cpu \"lots\" is not a number": clean + "900,café,lots,1\n",
		"line 5: the cpu \"-1\" is negative":              clean + "900,café,-1,1\n",
		"line 5: the memory \"1 bit\" counts bits":        clean + "900,café,1,1 bit\n",
		"line 5: 5 cells for 4 columns; quote":            clean + "900,café,0,5,1\n",
		"line 5: 2 cells for 4":                           clean + "900,caf",
		"line 5: the VM has no name":                      clean + "900,,1,1\n",
		"but earlier ones are each a number":              clean + "2024-01-01,café,1,1\n",
		"line 2: the name \"caf\\xe9\" is not UTF-8":      strings.ReplaceAll(clean, "é", "\xe9"),
		"has lost digits":                                 timed("1.71029E+12", "1.71029E+12", "1.71029E+12"),
		"nor a real date":                                 timed("2023-02-28", "2023-02-29", "2023-03-01"),
		"is a time mistyped":                              clean + "900000000,café,1,1\n",
		"a quote is not closed":                           clean + "900,\"" + strings.Repeat("x\n", maxLine),
		"line 1: the header has no cpu column":            "time,vm,memory\n0,a,1\n",
		"could both be the cpu":                           "time,vm,cpu,CPU\n0,a,1,2\n",
		"two different times":                             "time,vm,cpu\n0,a,1\n",
		"no samples":                                      "",
		"not a trace":                                     "hello, world\n",
		"binary data":                                     "\x7fELF\x02\x01\x01\x00\x00",
		"workbook":                                        "PK\x03\x04",
		"cut short":                                       zip(clean)[:40],
		"line 2: \"101\" is not a CPU percentage":         "5\n101\n",
		"line 3: a job has 18 fields":                     swfLog(swfJob(0, 10, 1, -1), "2 5 0"),
	} {
		if _, err := readText(text, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

const bitbrainsHeader = "Timestamp [ms];\tCPU cores;\tCPU capacity provisioned [MHZ];\tCPU usage [MHZ];\tCPU usage [%];\t" +
	"Memory capacity provisioned [KB];\tMemory usage [KB]\n"

func TestFoldersAndTheirArchives(t *testing.T) {
	for want, files := range map[string]map[string]string{
		"5m0s a 0 [0.1 0.2] b 0 [1 0]":                  {"day/a": "10\n20\n", "day/b.gz": zip("100\r\n0\r\n"), "README.md": "# Traces", ".git/HEAD": "ref"},
		"5m0s mon/a 0 [0.1 0.2 -1] tue/a 0 [-1 -1 0.3]": {"mon/a": "10\n20\n", "tue/a": "30\n"},
		"5m0s 1 2048 [1 4] 2 0 [-1 0]": {
			"1.csv": bitbrainsHeader + "1375308176;\t4;\t0;\t0;\t25.0;\t2097152.0;\t9\n1375308476;\t4;\t0;\t0;\t104.2;\t0.0;\t9\n",
			"2.csv": bitbrainsHeader + "1375308477;\t0;\t0;\t0;\t0.0;\t0.0;\t0\n",
		},
	} {
		folder, dir := fstest.MapFS{}, t.TempDir()
		for name, text := range files {
			folder[name] = &fstest.MapFile{Data: []byte(text)}
		}
		var archive bytes.Buffer
		w := tar.NewWriter(&archive)
		if w.AddFS(folder) != nil || w.Close() != nil || os.CopyFS(dir, folder) != nil {
			t.Fatal("cannot write the files")
		}
		for kind, open := range map[string]func() (*Trace, error){
			"folder":  func() (*Trace, error) { return Open(dir, Options{}) },
			"archive": func() (*Trace, error) { return readText(zip(archive.String()), Options{}) },
		} {
			if trace, err := open(); err != nil {
				t.Errorf("%s of %s: %v", kind, want, err)
			} else if got := summary(t, trace); got != want {
				t.Errorf("%s: got %s, want %s", kind, got, want)
			}
		}
	}
}

func swfLog(jobs ...string) string { return "; MaxProcs: 16\n" + strings.Join(jobs, "\n") + "\n" }

func swfJob(submit, run, tasks, cpu int) string {
	return fmt.Sprintf("1 %d 0 %d %d %d 1024 -1 60 -1 1 1 1 -1 -1 1 -1 -1", submit, run, tasks, cpu)
}

func TestJobs(t *testing.T) {
	trace, err := readText(zip(swfLog(swfJob(130, 100, 2, -1), swfJob(100, 40, 4, 10), swfJob(150, -1, 1, -1))), Options{})
	if err != nil {
		t.Fatal(err)
	}
	want := "[{0s 40s 1m0s 4 0.25 1048576} {30s 1m40s 1m40s 2 1 1048576}]"
	if fmt.Sprint(trace.Jobs) != want || trace.Processors != 16 || !strings.Contains(fmt.Sprint(trace.Notes), "1 job with no submit time, run time or processors was left out") {
		t.Errorf("got %+v", trace)
	}
}

func TestLargeTraceGoesThroughTheDisk(t *testing.T) {
	const vms, steps = 8, 100_000
	b := newBuilder(Options{})
	b.format = CSV
	for step := steps - 1; step >= 0; step-- {
		for i := range vms {
			vm, _ := b.vm(origin{name: string(rune('a' + i))})
			if err := b.add(vm, sample{float64(step), float32(step + i)}); err != nil {
				t.Fatal(err)
			}
		}
	}
	trace, err := b.finish()
	if err != nil || trace.spool.file == nil || trace.Steps != steps {
		t.Fatalf("%v, %+v", err, trace)
	}
	defer trace.Close()
	cursor := trace.Cursor()
	for step := range steps {
		if needs, err := cursor.Next(); err != nil || needs[3] != float64(step+3) {
			t.Fatalf("step %d: %v, %v", step, needs, err)
		}
	}
	loop, err := trace.Loop(trace.VMs[1])
	if err != nil || loop((steps+7)*time.Second) != 8 {
		t.Errorf("the loop does not begin again: %v", err)
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range spellings() {
		f.Add(text)
	}
	for _, export := range exports() {
		f.Add(export.text)
	}
	f.Add("10\n20\n")
	f.Add(bitbrainsHeader + "1;\t4;\t0;\t0;\t25;\t1;\t9\n2;\t4;\t0;\t0;\t25;\t1;\t9\n")
	f.Add(swfLog(swfJob(0, 10, 2, 5)))
	f.Fuzz(func(t *testing.T, text string) {
		trace, err := readText(text, Options{})
		if err != nil {
			return
		}
		defer trace.Close()
		for _, job := range trace.Jobs {
			if job.Submit < 0 || job.Run <= 0 || job.Estimate < job.Run || job.Tasks < 1 || !(job.Need > 0 && job.Need <= 1) || job.Memory < 0 {
				t.Fatalf("%+v", job)
			}
		}
		for _, vm := range trace.VMs {
			if trace.Step <= 0 || trace.Steps < 1 || vm.Start < 0 || vm.End <= vm.Start || vm.Memory < 0 || !(vm.Mean >= 0) || math.IsInf(vm.Peak, 0) {
				t.Fatalf("%+v in steps of %s", vm, trace.Step)
			}
		}
		if _, err := trace.Cursor().Next(); err != nil {
			t.Fatal(err)
		}
	})
}

func TestAStreamIsRefusedBeforeItsEnd(t *testing.T) {
	stream := strings.NewReader(strings.Repeat("y\n", 1<<20))
	if _, err := Read("-", stream, Options{}); err == nil || stream.Len() < 1<<20 {
		t.Errorf("%v, with %d bytes unread", err, stream.Len())
	}
}
