package trace

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// promSeries has a sample each minute from one to another, in each pair of minutes.
func promSeries(labels string, cores float64, minutes ...float64) string {
	var values []string
	for ; len(minutes) > 0; minutes = minutes[2:] {
		for minute := minutes[0]; minute <= minutes[1]; minute++ {
			values = append(values, fmt.Sprintf(`[%.0f,"%g"]`, 1750000000+60*minute, cores))
		}
	}
	return fmt.Sprintf(`{"metric":{%s},"values":[%s]}`, labels, strings.Join(values, ","))
}

func TestSeriesAreOneVMOnlyIfTheyAreOfOne(t *testing.T) {
	const ash, elm = `"domain":"web","instance":"ash"`, `"domain":"web","instance":"elm"`
	list := func(series ...string) []string { return []string{"[" + strings.Join(series, ",") + "]"} }
	const virtTop = "Hostname,Time,Arch,Physical CPUs,%CPU,Domain ID,Domain name,CPU (ns),%CPU,Mem (bytes),Net RXBY\n" +
		"ash,23:59:40,x86_64,8,0.0,0,Domain-0,0.,0.,1024,,1,web,0.,0.,2048,\n" +
		"ash,23:59:50,x86_64,8,30.0,0,Domain-0,4000000000.,5.,1024,,1,web,20000000000.,25.,2048,7\n" +
		"ash,00:00:00,x86_64,8,30.0,0,Domain-0,4000000000.,5.,1024,,2,db,5000000000.,6.25,1024,,1,web,10000000000.,12.5,2048,7\n"
	for name, c := range map[string]struct {
		files []string
		want  string
	}{
		"two UUIDs":           {list(promSeries(ash+`,"uuid":"1"`, 2, 0, 9), promSeries(ash+`,"uuid":"2"`, 1, 10, 19)), "web@ash 2 10m0s web@ash#2 1 10m0s"},
		"one UUID":            {list(promSeries(ash+`,"uuid":"1"`, 2, 0, 3), promSeries(elm+`,"uuid":"1"`, 2, 1, 4)), "web 2 5m0s"},
		"side by side":        {list(promSeries(ash, 1, 0, 9), promSeries(elm, 1, 0.25, 9.25)), "web@ash 1 10m0s web@elm 1 10m0s"},
		"overlapping in part": {list(promSeries(ash, 2, 0, 99), promSeries(elm, 1, 80, 179)), "web@ash 2 1h40m0s web@elm 1 1h40m0s"},
		"there and back":      {list(promSeries(ash, 2, 0, 24, 50, 69), promSeries(elm, 2, 20, 54)), "web 2 1h10m0s"},
		"control domains": {list(promSeries(ash+`,"job":"dom0"`, 2, 0, 1), promSeries(`"name":"Control domain on host: ash"`, 1, 0, 1), promSeries(`"vm":"dom0"`, 1, 0, 1),
			promSeries(`"uuid":"00000000-0000-0000-0000-000000000000"`, 1, 0, 1), promSeries(`"vm":"my-domain-0"`, 1, 0, 1)), "my-domain-0 1 2m0s web 2 2m0s"},
		"a column of hosts":    {[]string{"time,host,vm,cpu\n0,ash,web,2\n0,elm,web,1\n0,ash,db,1\n60,ash,web,2\n60,elm,web,1\n60,elm,db,1\n"}, "db 1 2m0s web@ash 2 2m0s web@elm 1 2m0s"},
		"Grafana's labels":     {[]string{`Time,"{vm=""web"", host=""ash""}","{vm=""web"", host=""elm""}"` + "\n0,2,1\n60,2,1\n"}, "web@ash 2 2m0s web@elm 1 2m0s"},
		"a file for each host": {[]string{"time,vm,cpu\n0,web,2\n60,web,2\n", "time,vm,cpu\n0,web,1\n60,web,1\n"}, "web@0.csv 2 2m0s web@1.csv 1 2m0s"},
		"exports that overlap": {[]string{"time,vm,cpu\n0,web,2\n60,web,2\n", "time,vm,cpu\n0,web,2\n60,web,2\n120,web,2\n"}, "web 2 3m0s"},
		"virt-top":             {[]string{virtTop}, "db 0.5 10s 1MiB web 1.5 20s 2MiB"},
		"virt-top, two hosts":  {[]string{virtTop + strings.ReplaceAll(virtTop, "ash", "elm")}, "db@ash 0.5 10s 1MiB db@elm 0.5 10s 1MiB web@ash 1.5 20s 2MiB web@elm 1.5 20s 2MiB"},
	} {
		dir := t.TempDir()
		for i, text := range c.files {
			if err := os.WriteFile(filepath.Join(dir, fmt.Sprint(i, ".csv")), []byte(text), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		read, err := Open(dir, Options{})
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		var words []string
		for _, vm := range read.VMs {
			if words = append(words, fmt.Sprintf("%s %.3g %v", vm.Name, vm.Mean, vm.End-vm.Start)); vm.Memory > 0 {
				words = append(words, fmt.Sprint(vm.Memory>>20, "MiB"))
			}
		}
		if got := strings.Join(words, " "); got != c.want || read.Close() != nil {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
