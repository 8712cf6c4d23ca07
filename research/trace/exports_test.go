package trace

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

const xentopTitles = "      NAME  STATE   CPU(sec) CPU(%)     MEM(k) MEM(%)  MAXMEM(k) MAXMEM(%) VCPUS NETS\n"

// xentop writes a frame, with a prefix before each line.
func xentop(prefix string, web, db float64) string {
	text := prefix + xentopTitles
	for _, d := range []struct {
		name string
		cpu  float64
	}{{"db", db}, {"Domain-0", min(web, 3)}, {"web", web}} {
		text += fmt.Sprintf("%s%10s --b--- %10d %6.1f %10d    6.2   no limit       n/a     2    1\n", prefix, d.name, 900, d.cpu, 1<<20)
	}
	return text
}

const matrix = `[{"metric":{"instance":"h1:9100","domain":"web"},"values":[[1750000000.5,"0.5"],[1750000060.5,"1.25"]]},
	{"metric":{"domain":"db"},"values":[[1750000000.5,"0.1"],[1750000030,"NaN"],[1750000060.5,"2e-01"]]}]`

func exports() map[string]struct{ text, want string } {
	const plain, sized = "1m0s db 0 [0.1 0.2] web 0 [0.5 1.25]", "1m0s db 1024 [0.1 0.2] web 1024 [0.5 1.25]"
	const early, late = "2025-06-15 15:06:00", "2025-06-15 15:07:00"
	return map[string]struct{ text, want string }{
		"xentop":               {xentop("", 0, 0) + xentop("", 50, 10) + xentop("", 125, 20), strings.Replace(sized, "1m0s", "3s", 1)},
		"xentop, stamped":      {xentop("1750000000 ", 50, 10) + xentop("1750000060 ", 125, 20), sized},
		"xentop through ts":    {xentop("Jun 15 15:06:00 ", 50, 10) + xentop("Jun 15 15:07:00 ", 125, 20), sized},
		"xentop, in brackets":  {xentop("["+early+"] ", 50, 10) + xentop("["+late+"] ", 125, 20) + "[" + late + "]   db --b", sized},
		"xentop after date":    {"Sun Jun 15 15:06:00 UTC 2025\n" + xentop("", 0, 0) + xentop("", 50, 10) + "Sun Jun 15 15:07:00 UTC 2025\n" + xentop("", 0, 0) + xentop("", 125, 20), sized},
		"xentop, cut names":    {strings.NewReplacer(" db ", " customer-v ", " web ", " customer-v ").Replace(xentop("", 50, 10) + xentop("", 125, 20)), "3s customer-v 1024 [0.1 0.2] customer-v#2 1024 [0.5 1.25]"},
		"Prometheus":           {`{"status":"success","data":{"resultType":"matrix","result":` + strings.Replace(matrix, `[1750000030,"NaN"],`, "", 1) + "}}", plain},
		"promtool":             {matrix, plain},
		"Grafana":              {"sep=,\n\"Time\",\"web\",\"db\"\n" + early + ",50%,10%\n" + late + ",125 %,20%\n", plain},
		"Grafana, with labels": {`Time,"{job=""xen"", vm=""web""}","cpu{vm=""db""}"` + "\n1750000000000,0.5,0.1\n1750000060000,1.25,0.2\n", plain},
		"Grafana, with a gap":  {"Time;web;db\n0;0,5;\n60;1,25;0,2\n120;undefined;0,2\n", "1m0s db 0 [-1 0.2 0.2] web 0 [0.5 1.25 -1]"},
		"Grafana, in rows":     {"Series;Time;Value\nweb;" + early + ";0.5\nweb;" + late + ";1.25\ndb;" + early + ";0.1\ndb;" + late + ";0.2\n", plain},
		"Grafana, edited":      {"web,db,Time,Total,Remarks\n0.5,0.1,0,0.6,checked\n1.25,0.2,60,1.45,\n", plain},
		"rows with a total":    {"vm,time,cpu\nweb,0,0.5\ndb,0,0.1\nweb,60,1.25\ndb,60,0.2\nTotal,120,2.05\nSum,,2.05\n", plain},
		"a VM named total":     {"vm,time,cpu\ntotal,0,1\ntotal,60,2\n", "1m0s total 0 [1 2]"},
		"in a Markdown fence":  {"```csv\ntime,web,db\n0,0.5,0.1\n60,1.25,0.2\n```\n", plain},
		"Azure":                {"0,web,1,99,50\n0,db,1,99,10\n60,web,1,99,125\n60,db,1,99,20\n", plain},
		"Alibaba, with titles": {"machine_id,time_stamp,cpu_util_percent,mem_util_percent\nweb,0,50,9\ndb,0,10,9\nweb,60,125,9\ndb,60,20,9\n", plain},
		"Alibaba's machines":   {"m_1,10,40,92,,,43.04,33.08,\nm_1,20,50,92,,,43.04,33.08,5\n", "10s m_1 0 [0.4 0.5]"},
		"Alibaba's containers": {"c_1,m_7,10,4,92,,,,0.1,0.1,5\nc_1,m_7,20,5,92,,,,0.1,0.1,5\n", "10s c_1 0 [0.04 0.05]"},
		"rrd2csv": {"timestamp, AVERAGE:host:h:cpu0, AVERAGE:vm:web:cpu0, AVERAGE:vm:web:cpu1, AVERAGE:vm:web:memory, AVERAGE:vm:web:vif_0_tx, " +
			"AVERAGE:vm:Control domain on host: h:cpu0, AVERAGE:vm:db:cpu0, AVERAGE:vm:db:memory\n" +
			"20250615T15:06:00Z, 0.9, 0.5000, N/A, 1073741824.0000, 7, 0.3, 0.1000, 1073741824.0000\n" +
			"20250615T15:07:00Z, 0.9, 0.7500, 0.5000, 1073741824.0000, 7, 0.3, 0.2000, 1073741824.0000\n", sized},
	}
}

func TestWhatOperatorsExportIsRead(t *testing.T) {
	for name, c := range exports() {
		for _, text := range []string{c.text, "\uFEFF" + strings.ReplaceAll(c.text, "\n", "\r\n")} {
			trace, err := readText(text, Options{})
			if err != nil {
				t.Errorf("%s: %v", name, err)
			} else if got := summary(t, trace); got != c.want {
				t.Errorf("%s reads as %s, want %s", name, got, c.want)
			}
		}
	}
}

func TestOptionsGiveWhatAnExportLeavesOut(t *testing.T) {
	for text, want := range map[string]string{
		"Time,web\n0,50\n10,125\n":               "10s web 0 [0.5 1.25]",
		xentop("", 50, 10) + xentop("", 125, 20): "10s db 1024 [0.1 0.2] web 1024 [0.5 1.25]",
	} {
		trace, err := readText(text, Options{CPUUnit: "percent", Interval: 10 * time.Second})
		if err != nil {
			t.Fatal(err)
		}
		if got := summary(t, trace); got != want {
			t.Errorf("it reads as %s, want %s", got, want)
		}
	}
}

func TestAnExportThatWouldMisleadIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		xentop("", 0, 0) + xentop("", 0, 0):                               "run it with -i 2",
		`{"status":"error","errorType":"bad_data","error":"parse error"}`: `error from Prometheus: "parse error"`,
		`{"status":"success","data":{"resultType":"vector","result":[]}}`: "ask query_range",
		`{"hosts":[]}`:         "no answer to Prometheus",
		matrix[:len(matrix)-1]: "at byte",
		strings.ReplaceAll(matrix, `"instance":"h1:9100"`, `"__name__":"a_total"`): "is a counter",
		strings.Replace(matrix, `"domain":"db"`, `"domain":"web","vcpu":"1"`, 1):   "sum by",
		strings.Replace(matrix, `"1.25"`, `"-1"`, 1):                               "series 1:",
		"time,vm,cpu\ns,,cores\n0,a,1\n":                                           "line 2: this looks like a row of units",
		"time,vm,cpu\n0,a,1\n1,a,1\n2,a,1\n1900000,a,1\n":                          "is a time mistyped",
		"Time,web,web\n0,1,1\n60,1,1\n":                                            `two columns are for the VM "web"`,
		"Time,web,db\n0,1,1\n60,1,lots\n":                                          `line 3: column "db"`,
	} {
		if _, err := readText(text, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50q gives %v, want %s", text, err, want)
		}
	}
}

func TestDom0IsLeftOutWithANote(t *testing.T) {
	for _, text := range []string{
		`[{"metric":{"domain":"web"},"values":[[0,"0.5"],[60,"1"]]},{"metric":{"domain":"Domain-0"},"values":[[0,"2"],[60,"2"]]},{"metric":{"host":"h2","guest_os":"Domain-0"},"values":[[0,"2"]]}]`,
		"time,vm,cpu\n0,web,0.5\n0,Domain-0,2\n60,web,1\n60,Domain-0,2\n",
		"time,web,Domain-0\n0,0.5,2\n60,1,2\n",
	} {
		trace, err := readText(text, Options{})
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		if got := summary(t, trace); got != "1m0s web 0 [0.5 1]" || !strings.Contains(fmt.Sprint(trace.Notes), "Domain-0 was left out") {
			t.Errorf("%s is read as %s, with the notes %q", text, got, trace.Notes)
		}
	}
}

func TestMemoryInBitsIsRefused(t *testing.T) {
	for _, text := range []string{"time,vm,cpu,memory (Gb)\n0,web,1,4\n", "time,vm,cpu,memory\n0,web,1,4Gb\n"} {
		if _, err := readText(text, Options{}); err == nil || !strings.Contains(err.Error(), "counts bits") {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func TestNamesThatLookAlikeGetANote(t *testing.T) {
	trace, err := readText("time,vm,cpu\n0,web,0.5\n60,web,1\n60,WEB,1\n", Options{})
	if err != nil || !strings.Contains(fmt.Sprint(trace.Notes), "1 VM's name differs") {
		t.Errorf("got %+v, %v", trace, err)
	}
}
