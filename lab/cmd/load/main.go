// Command load is the lab's open-loop load generator. It prints the latencies of a web server.
//
//	load http://192.0.2.110/ 3:60s 9:30s    # 3 requests a second for a minute, then 9
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/vcsched/vcsched/research/load"
)

func main() {
	log.SetFlags(0)
	seed := flag.Uint64("seed", 1, "the seed of the arrival times")
	timeout := flag.Duration("timeout", 10*time.Second, "when a request has failed")
	asJSON := flag.Bool("json", false, "print every request")
	flag.Usage = func() {
		log.Print("usage: load [flags] URL RATE:TIME...")
		flag.PrintDefaults()
	}
	flag.Parse()
	if flag.NArg() < 2 {
		flag.Usage()
		os.Exit(2)
	}
	client, err := load.NewClient(flag.Arg(0), *timeout, nil)
	if err != nil {
		log.Fatal("load: ", err)
	}
	var phases []load.Phase
	for _, text := range flag.Args()[1:] {
		rateText, lengthText, _ := strings.Cut(text, ":")
		rate, rateErr := strconv.ParseFloat(rateText, 64)
		length, lengthErr := time.ParseDuration(lengthText)
		if rateErr != nil || lengthErr != nil || !(rate >= 0 && rate <= load.MaxRate) || length <= 0 || length > time.Hour {
			log.Fatalf("load: %q is not like 3:60s, with up to %d requests a second for up to an hour", text, load.MaxRate)
		}
		phases = append(phases, load.Phase{Rate: rate, For: length})
	}
	requests := client.Run(context.Background(), *seed, phases...)
	if !*asJSON {
		s := load.Summarise(requests)
		fmt.Printf("%d requests, %d failed; median %.1f ms, p95 %.1f ms, p99 %.1f ms\n", s.Requests, s.Failed, s.Median, s.P95, s.P99)
	} else if err := json.NewEncoder(os.Stdout).Encode(requests); err != nil {
		log.Fatal("load: ", err)
	}
}
